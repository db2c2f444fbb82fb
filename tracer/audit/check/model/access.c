/* Every operation on one key comes down to a test of the value and then a change of it. The
 * result says which way a condition went, so a failed compare-and-set is a test for inequality
 * with no change. A pending write is taken to succeed, since one that failed might as well not
 * have run. */
#include "tracer/audit/check/model/access.h"

#include "tracer/audit/check/model/model.h"

#include <stdlib.h>

/* After so many deletes of ranges, any key is taken to lie in one. */
#define RANGE_SCANS_MAX 256

static const struct value unset;

/* For a result that no state could give. */
static const struct access impossible = {.test = TEST_EQUAL, .tested = {UINT64_MAX, UINT64_MAX}};

static enum access_status access_of_put(const struct operation *put,
                                        const struct operation_details *details,
                                        struct access *access)
{
    bool has_result = put->state == OPERATION_COMPLETED;
    bool is_met = !has_result || put->outcome == OUTCOME__OK;
    enum test equal_if_met = is_met ? TEST_EQUAL : TEST_UNEQUAL;
    switch ((Condition)put->condition) {
    case CONDITION__ALWAYS: break;
    case CONDITION__IF_ABSENT:
    case CONDITION__IF_VALUE: access->test = equal_if_met; break;
    case CONDITION__IF_PRESENT: access->test = is_met ? TEST_UNEQUAL : TEST_EQUAL; break;
    case CONDITION__IF_VERSION:
        if (details->expected_version != 0) return ACCESS_NEEDS_VERSIONS;
        access->test = equal_if_met;
        break;
    case ANY_UNKNOWN(CONDITION): REQUIRE(false);
    }
    /* Only IF_VALUE has an expected value. For the others it is all zeroes, which is `unset`. */
    if (access->test != TEST_NONE) access->tested = details->expected;
    if (is_met) access->change = put->is_append ? CHANGE_APPEND : CHANGE_SET;
    access->written = put->value;
    bool is_possible =
        is_met || (put->outcome == OUTCOME__MISMATCH && put->condition != CONDITION__ALWAYS);
    if (put->return_previous && has_result) {
        struct value previous = put->has_value ? details->previous : unset;
        is_possible &= access->test == TEST_NONE ||
                       value_equal(previous, access->tested) == (access->test == TEST_EQUAL);
        access->test = TEST_EQUAL;
        access->tested = previous;
    }
    if (!is_possible) *access = impossible;
    return ACCESS_KNOWN;
}

/* A register's delete says OK whether or not the key was there, so it tests nothing. */
static void access_of_del(const struct operation *del, struct access *access)
{
    bool has_result = del->state == OPERATION_COMPLETED;
    bool found = !has_result || del->outcome == OUTCOME__OK;
    if (found) access->change = CHANGE_SET;
    if (has_result && !store_has_registers(del->store))
        access->test = found ? TEST_UNEQUAL : TEST_EQUAL;
}

static enum access_status access_of_incr(const struct operation *incr,
                                         const struct operation_details *details,
                                         struct access *access)
{
    if (incr->outcome != OUTCOME__OK)
        return incr->state == OPERATION_COMPLETED ? ACCESS_NEEDS_VERSIONS : ACCESS_IRRELEVANT;
    int64_t old;
    *access = impossible;
    if (!__builtin_sub_overflow(details->number, details->delta, &old))
        *access = (struct access){old == 0 ? TEST_EQUAL_OR_UNSET : TEST_EQUAL, CHANGE_SET,
                                  value_of_integer(old), value_of_integer(details->number)};
    return ACCESS_KNOWN;
}

enum access_status access_of(const struct history *history, const struct operation *operation,
                             struct access *access)
{
    *access = (struct access){0};
    bool has_result = operation->state == OPERATION_COMPLETED;
    if (operation->state == OPERATION_WATCH && operation->action == ACTION__WATCH)
        return ACCESS_NEEDS_VERSIONS;
    if (operation->is_duplicate ||
        (!has_result && (operation->state != OPERATION_PENDING || operation_is_read(operation))))
        return ACCESS_IRRELEVANT;

    const struct operation_details *details = history_details(history, operation);
    enum access_status status = ACCESS_KNOWN;
    switch ((Action)operation->action) {
    case ACTION__GET:
        access->test = TEST_EQUAL;
        if (operation->has_value) access->tested = operation->value;
        break;
    case ACTION__PUT: status = access_of_put(operation, details, access); break;
    case ACTION__DEL: access_of_del(operation, access); break;
    case ACTION__INCR: status = access_of_incr(operation, details, access); break;
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ACTION__TXN:
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__IMPORT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: status = ACCESS_NEEDS_VERSIONS; break;
    case ANY_UNKNOWN(ACTION): REQUIRE(false);
    }
    bool never_ran = !has_result && !operation->has_effect;
    return status == ACCESS_NEEDS_VERSIONS && never_ran ? ACCESS_IRRELEVANT : status;
}

/* The end of a lease deletes only keys that a transaction has put, which are marked by that. */
static void mark_written_keys(const struct history *history, const struct operation *operation,
                              bool *is_marked, size_t *scan_count)
{
    if (operation_is_read(operation) || operation->outcome != OUTCOME__OK) return;
    struct arena arena = {0};
    const struct named_range *ranges;
    for (size_t i = history_ranges(history, operation, &arena, &ranges); i-- > 0;) {
        if (!ranges[i].is_written) continue;
        if (ranges[i].end.size == 0) {
            is_marked[names_number(&history->keys, ranges[i].key)] = true;
        } else if (++*scan_count <= RANGE_SCANS_MAX) {
            for (size_t key = 0; key < history->keys.count; key++)
                is_marked[key] |= named_range_has(ranges[i], history->keys.texts[key]);
        }
    }
    arena_free(&arena);
}

size_t access_list_known(const struct history *history, unsigned store, struct sequence *known)
{
    bool *is_opaque = allocate_zeroed(history->keys.count, sizeof *is_opaque);
    struct keyed_list list = {0};
    size_t left_out = 0, scan_count = 0;
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->store != store) continue;
        struct access access;
        enum access_status status = access_of(history, operation, &access);
        if (status == ACCESS_KNOWN) keyed_list_add(&list, operation->key, i);
        if (status != ACCESS_NEEDS_VERSIONS) continue;
        mark_written_keys(history, operation, is_opaque, &scan_count);
        left_out++;
    }
    sort_keyed(list.items, list.count);
    /* In mid-life, Raft's first state is known only through versions. */
    bool is_all_opaque = history->trace.is_mid_life && history_is_keyspace(history, store);
    is_all_opaque |= scan_count > RANGE_SCANS_MAX;
    for (size_t i = 0; i < list.count; i++) {
        if (is_all_opaque || is_opaque[list.items[i].key]) {
            left_out++;
        } else {
            sequence_add(known, list.items[i].item);
        }
    }
    free(list.items);
    free(is_opaque);
    return left_out;
}

/* A string keeps its opening quote, which sets it apart from other values, and loses the other. */
struct bytes access_text(const struct history *history, struct value value)
{
    if (value_equal(value, unset)) return bytes_of_string("\"");
    REQUIRE(history->kind != HISTORY_OF_TRACE && value.low < history->values.count);
    struct bytes text = history->values.texts[value.low];
    if (text.data[0] == '"') text.size--;
    return text;
}

struct bytes access_appended_text(const struct history *history, struct value value)
{
    struct bytes text = access_text(history, value);
    return bytes_of(text.data + 1, text.size - 1);
}
