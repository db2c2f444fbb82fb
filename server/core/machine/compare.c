/* The compares of a transaction. */
#include "server/core/machine/execution_internal.h"

static int64_t number_of(Attribute attribute, const struct cell *cell)
{
    switch (attribute) {
    case ATTRIBUTE__BY_CHANGE_COUNT: return (int64_t)cell->change_count;
    case ATTRIBUTE__BY_CREATE_REVISION: return (int64_t)cell->create_revision;
    case ATTRIBUTE__BY_MOD_REVISION: return (int64_t)cell->mod_revision;
    case ATTRIBUTE__BY_LEASE: return cell->lease;
    case ATTRIBUTE__BY_KEY:
    case ATTRIBUTE__BY_VALUE:
    case ANY_UNKNOWN(ATTRIBUTE): break;
    }
    require_failed("an attribute that is a number", __FILE__, __LINE__);
}

static int compare_numbers(int64_t a, int64_t b)
{
    return (a > b) - (a < b);
}

int attribute_compare(Attribute attribute, const struct cell *a, const struct cell *b)
{
    if (attribute == ATTRIBUTE__BY_VALUE) return bytes_compare(a->value, b->value);
    return compare_numbers(number_of(attribute, a), number_of(attribute, b));
}

static bool holds_for(const Compare *compare, const struct cell *cell)
{
    int order = compare->attribute == ATTRIBUTE__BY_VALUE
                    ? bytes_compare(cell->value, bytes_of_field(compare->value))
                    : compare_numbers(number_of(compare->attribute, cell), compare->number);
    switch (compare->relation) {
    case RELATION__EQUAL: return order == 0;
    case RELATION__NOT_EQUAL: return order != 0;
    case RELATION__LESS: return order < 0;
    case RELATION__GREATER: return order > 0;
    case ANY_UNKNOWN(RELATION): break;
    }
    require_failed("a validated relation", __FILE__, __LINE__);
}

struct comparison comparison_begin(const Compare *compare, struct point at)
{
    return (struct comparison){
        .compare = compare,
        .scan = {.at = at,
                 .range = key_range_of(compare->key, compare->range_end),
                 .with_value = compare->attribute == ATTRIBUTE__BY_VALUE},
        .holds = true,
    };
}

static bool test_key(void *context, struct bytes key, const struct cell *cell)
{
    (void)key;
    struct comparison *comparison = context;
    if (PLANTED(COMPARE_FIRST_KEY) && comparison->has_met_key) return true;
    comparison->has_met_key = true;
    comparison->holds = holds_for(comparison->compare, cell);
    return comparison->holds;
}

bool comparison_continue(struct comparison *comparison, struct execution *run)
{
    const Compare *compare = comparison->compare;
    scan_continue(&comparison->scan, run, test_key, comparison);
    if (comparison->scan.has_ended && !comparison->has_met_key)
        comparison->holds =
            compare->attribute != ATTRIBUTE__BY_VALUE && holds_for(compare, &(struct cell){0});
    return comparison->scan.has_ended || !comparison->holds;
}
