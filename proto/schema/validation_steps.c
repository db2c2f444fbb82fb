/* What the steps of a transaction must satisfy. Whichever branches are taken, it may change a key
 * only once, so that a revision has at most one event for each key. */
#include "proto/schema/validation_internal.h"

#include <stdlib.h>

static bool check_compare(const Compare *compare, struct error *error)
{
    if (compare->base.n_unknown_fields > 0 || (unsigned)compare->relation > RELATION__GREATER ||
        (unsigned)compare->attribute > ATTRIBUTE__BY_LEASE)
        return refuse_unknown(error);
    if (compare->attribute == ATTRIBUTE__BY_KEY)
        return error_set(error, "a compare tests a value, a revision, a count or a lease");
    return check_range(compare->key, compare->range_end, error) &&
           check_value(compare->value.len, error);
}

static bool check_options(const RangeOptions *options, struct error *error)
{
    if (options->base.n_unknown_fields > 0) return refuse_unknown(error);
    return (unsigned)options->sort_by <= ATTRIBUTE__BY_VALUE ||
           error_set(error, "a range is sorted by key, value, revision or count");
}

static bool check_put(const Step *step, struct error *error)
{
    if (step->range_end.len > 0) return error_set(error, "a put takes one key");
    if (step->keeps_value && step->value.len > 0)
        return error_set(error, "a put that keeps the value takes no value");
    if ((step->lease != 0) + (step->ttl_ms != 0) + step->keeps_lease > 1)
        return error_set(error, "a put takes a lease, a time to live, or the key's lease, not two");
    return check_key(step->key.len, error) && check_value(step->value.len, error) &&
           check_ttl(step->ttl_ms, error);
}

static bool check_step(const Step *step, struct error *error)
{
    if (step->base.n_unknown_fields > 0) return refuse_unknown(error);
    if (step->kind != STEP_KIND__IF_STEP &&
        (step->n_compares > 0 || step->then_count > 0 || step->else_count > 0))
        return error_set(error, "only an if has compares and branches");
    if (step->options != NULL && !check_options(step->options, error)) return false;
    for (size_t i = 0; i < step->n_compares; i++) {
        if (!check_compare(step->compares[i], error)) return false;
    }
    switch (step->kind) {
    case STEP_KIND__RANGE_STEP:
    case STEP_KIND__DELETE_STEP: return check_range(step->key, step->range_end, error);
    case STEP_KIND__PUT_STEP: return check_put(step, error);
    case STEP_KIND__IF_STEP: return true;
    case ANY_UNKNOWN(STEP_KIND): break;
    }
    return refuse_unknown(error);
}

static size_t size_of_step(const Step *step)
{
    size_t size = STEP_OVERHEAD + step->key.len + step->range_end.len + step->value.len;
    for (size_t i = 0; i < step->n_compares; i++) {
        const Compare *compare = step->compares[i];
        size += STEP_OVERHEAD + compare->key.len + compare->range_end.len + compare->value.len;
    }
    return size;
}

static bool step_writes(const Step *step)
{
    return step->kind == STEP_KIND__PUT_STEP || step->kind == STEP_KIND__DELETE_STEP;
}

/* Each branch lies within the branch that holds its IF. */
static bool check_nesting(Step *const *steps, size_t count, struct error *error)
{
    size_t ends[2 * STEP_DEPTH_MAX + 1] = {count};
    size_t depth = 0;
    for (size_t i = 0; i < count; i++) {
        while (ends[depth] == i) depth--;
        if (steps[i]->kind != STEP_KIND__IF_STEP) continue;
        size_t then_end = i + 1 + steps[i]->then_count;
        size_t else_end = then_end + steps[i]->else_count;
        if (else_end > ends[depth])
            return error_set(error, "the branches of step %zu have more steps than follow it", i);
        if (depth + 2 >= COUNT_OF(ends))
            return error_set(error, "a transaction may be nested %d deep", STEP_DEPTH_MAX);
        ends[++depth] = else_end;
        ends[++depth] = then_end;
    }
    return true;
}

/* The puts of a transaction in key order, each marked while it lies on the path being walked. A
 * Fenwick tree counts the marks in a range, so that no pair of steps is compared. */
struct overlaps {
    Step *const *steps;
    const Step **puts;
    size_t put_count;
    int32_t *put_marks;    /* Of puts on the path. */
    int32_t *delete_marks; /* +1 where a delete on the path begins, and -1 where it ends. */
};

static int compare_puts(const void *a, const void *b)
{
    return bytes_compare(bytes_of_field((*(const Step *const *)a)->key),
                         bytes_of_field((*(const Step *const *)b)->key));
}

/* How many puts lie below the range, or with `includes` below its end. */
static size_t count_puts_below(const struct overlaps *overlaps, struct key_range range,
                               bool includes)
{
    size_t low = 0;
    for (size_t high = overlaps->put_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        struct bytes key = bytes_of_field(overlaps->puts[middle]->key);
        if (bytes_compare(key, range.first) < 0 || (includes && key_range_has(range, key))) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static void add_mark(int32_t *tree, size_t size, size_t at, int32_t amount)
{
    for (at++; at <= size; at += at & -at) tree[at] += amount;
}

static int32_t marks_below(const int32_t *tree, size_t end)
{
    int32_t sum = 0;
    for (; end > 0; end -= end & -end) sum += tree[end];
    return sum;
}

/* Returns whether the step meets none that is marked. */
static bool mark_step(struct overlaps *overlaps, const Step *step, int32_t amount)
{
    if (!step_writes(step)) return true;
    struct key_range range = key_range_of(step->key, step->range_end);
    size_t first = count_puts_below(overlaps, range, false);
    size_t end = count_puts_below(overlaps, range, true);
    bool is_clear =
        marks_below(overlaps->put_marks, end) == marks_below(overlaps->put_marks, first);
    if (step->kind == STEP_KIND__PUT_STEP) {
        add_mark(overlaps->put_marks, overlaps->put_count, first, amount);
        return is_clear && marks_below(overlaps->delete_marks, first + 1) == 0;
    }
    add_mark(overlaps->delete_marks, overlaps->put_count, first, amount);
    add_mark(overlaps->delete_marks, overlaps->put_count, end, -amount);
    return is_clear;
}

static void mark_steps(struct overlaps *overlaps, size_t first, size_t end, int32_t amount)
{
    for (size_t i = first; i < end; i++) mark_step(overlaps, overlaps->steps[i], amount);
}

/* Leaves all of the steps marked. The two branches of one IF never run together, so the smaller is
 * walked first and set aside, which keeps the work near linear. */
// NOLINTNEXTLINE(misc-no-recursion): STEP_DEPTH_MAX bounds it.
static bool are_disjoint(struct overlaps *overlaps, size_t first, size_t end)
{
    for (size_t i = first; i < end;) {
        const Step *step = overlaps->steps[i++];
        if (!mark_step(overlaps, step, 1)) return false;
        if (step->kind != STEP_KIND__IF_STEP) continue;
        size_t starts[2] = {i, i + step->then_count};
        size_t ends[2] = {starts[1], starts[1] + step->else_count};
        size_t smaller = step->else_count < step->then_count;
        if (!are_disjoint(overlaps, starts[smaller], ends[smaller])) return false;
        mark_steps(overlaps, starts[smaller], ends[smaller], -1);
        if (!are_disjoint(overlaps, starts[!smaller], ends[!smaller])) return false;
        mark_steps(overlaps, starts[smaller], ends[smaller], 1);
        i = ends[1];
    }
    return true;
}

static bool check_overlaps(Step *const *steps, size_t count, struct error *error)
{
    struct overlaps overlaps = {steps, allocate(count * sizeof(Step *)), 0, NULL, NULL};
    for (size_t i = 0; i < count; i++) {
        if (steps[i]->kind == STEP_KIND__PUT_STEP) overlaps.puts[overlaps.put_count++] = steps[i];
    }
    qsort(overlaps.puts, overlaps.put_count, sizeof(Step *), compare_puts);
    overlaps.put_marks = allocate_zeroed(2 * (overlaps.put_count + 1), sizeof(int32_t));
    overlaps.delete_marks = overlaps.put_marks + overlaps.put_count + 1;
    bool ok = are_disjoint(&overlaps, 0, count);
    free(overlaps.put_marks);
    free(overlaps.puts);
    return ok || error_set(error, STEPS_OVERLAP_MESSAGE);
}

bool check_steps(const Request *request, struct error *error)
{
    size_t size = 0;
    size_t write_count = 0;
    for (size_t i = 0; i < request->n_steps; i++) {
        if (!check_step(request->steps[i], error)) return false;
        size += size_of_step(request->steps[i]);
        write_count += step_writes(request->steps[i]);
    }
    _Static_assert(ITEMS_SIZE_MAX / STEP_OVERHEAD <= STEPS_MAX, "the size bounds the count");
    if (size > ITEMS_SIZE_MAX)
        return error_set(error,
                         "a transaction may hold at most %zu bytes, counting %d for each step and "
                         "compare, and this one has %zu",
                         ITEMS_SIZE_MAX, STEP_OVERHEAD, size);
    if (write_count > 0 && request->action == ACTION__READ_TXN)
        return error_set(error, "a transaction that only reads takes no put or delete");
    return check_nesting(request->steps, request->n_steps, error) &&
           (write_count < 2 || check_overlaps(request->steps, request->n_steps, error));
}
