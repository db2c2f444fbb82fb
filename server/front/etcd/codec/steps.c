#include "server/front/etcd/codec/steps.h"

#include "proto/etcd/fields.h"

struct translation {
    struct arena *arena;
    Request *request;
    struct etcd_error *error;
    size_t capacity;
    size_t range_count, serializable_count;
    bool writes;
};

// NOLINTNEXTLINE(misc-no-recursion): `levels_left` bounds it.
static bool is_shallow(struct bytes txn, size_t levels_left)
{
    struct cursor in = cursor_over(txn);
    for (struct field branch; levels_left > 0 && field_next(&in, &branch);) {
        if (branch.number != 2 && branch.number != 3) continue; /* success, failure */
        struct cursor operation = cursor_over(branch.bytes);
        for (struct field kind; field_next(&operation, &kind);) {
            if (kind.number == 4 && !is_shallow(kind.bytes, levels_left - 1)) return false;
        }
        if (operation.failed) return false;
    }
    return levels_left > 0 && !in.failed;
}

bool steps_check_depth(struct bytes txn)
{
    return is_shallow(txn, STEP_DEPTH_MAX);
}

static bool refuse(struct translation *translation, enum grpc_status status, const char *text)
{
    *translation->error = (struct etcd_error){status, text};
    return false;
}

static Step *add_step(struct translation *translation, StepKind kind)
{
    Request *request = translation->request;
    if (request->n_steps == translation->capacity) {
        translation->capacity = 4 * translation->capacity + 4;
        Step **steps = arena_allocate(translation->arena, translation->capacity * sizeof(Step *));
        for (size_t i = 0; i < request->n_steps; i++) steps[i] = request->steps[i];
        request->steps = steps;
    }
    Step *step = request->steps[request->n_steps++] =
        arena_allocate(translation->arena, sizeof *step);
    *step = (Step)STEP__INIT;
    step->kind = kind;
    translation->writes |= kind == STEP_KIND__PUT_STEP || kind == STEP_KIND__DELETE_STEP;
    return step;
}

static uint64_t at_least_zero(int64_t number)
{
    return number > 0 ? (uint64_t)number : 0;
}

static RangeOptions options_of(const Etcd__RangeRequest *range)
{
    static const Attribute targets[] = {ATTRIBUTE__BY_KEY, ATTRIBUTE__BY_CHANGE_COUNT,
                                        ATTRIBUTE__BY_CREATE_REVISION, ATTRIBUTE__BY_MOD_REVISION,
                                        ATTRIBUTE__BY_VALUE};
    RangeOptions options = RANGE_OPTIONS__INIT;
    options.revision = at_least_zero(range->revision);
    options.limit = at_least_zero(range->limit);
    options.keys_only = range->keys_only != 0;
    options.count_only = range->count_only != 0;
    options.sort_by = targets[range->sort_target];
    options.descending = range->sort_order == ETCD__RANGE_REQUEST__SORT_ORDER__DESCEND;
    options.min_mod_revision = at_least_zero(range->min_mod_revision);
    options.max_mod_revision = at_least_zero(range->max_mod_revision);
    options.min_create_revision = at_least_zero(range->min_create_revision);
    options.max_create_revision = at_least_zero(range->max_create_revision);
    /* No key passes a negative upper bound. */
    options.count_only |= range->max_mod_revision < 0 || range->max_create_revision < 0;
    return options;
}

static bool are_defaults(const RangeOptions *options)
{
    return !options->keys_only && !options->count_only && !options->descending &&
           options->sort_by == ATTRIBUTE__BY_KEY &&
           (options->revision | options->limit | options->min_mod_revision |
            options->max_mod_revision | options->min_create_revision |
            options->max_create_revision) == 0;
}

static bool add_range(struct translation *translation, const Etcd__RangeRequest *range)
{
    if (range->key.len == 0) return refuse(translation, ETCD_EMPTY_KEY);
    if ((unsigned)range->sort_order > ETCD__RANGE_REQUEST__SORT_ORDER__DESCEND ||
        (unsigned)range->sort_target > ETCD__RANGE_REQUEST__SORT_TARGET__VALUE)
        return refuse(translation, ETCD_INVALID_SORT);
    Step *step = add_step(translation, STEP_KIND__RANGE_STEP);
    step->key = range->key;
    step->range_end = range->range_end;
    RangeOptions options = options_of(range);
    if (!are_defaults(&options)) {
        step->options = arena_allocate(translation->arena, sizeof *step->options);
        *step->options = options;
    }
    translation->range_count++;
    translation->serializable_count += range->serializable != 0;
    return true;
}

static bool add_put(struct translation *translation, const Etcd__PutRequest *put)
{
    if (put->key.len == 0) return refuse(translation, ETCD_EMPTY_KEY);
    if (put->ignore_value && put->value.len > 0) return refuse(translation, ETCD_VALUE_PROVIDED);
    if (put->ignore_lease && put->lease != 0) return refuse(translation, ETCD_LEASE_PROVIDED);
    Step *step = add_step(translation, STEP_KIND__PUT_STEP);
    step->key = put->key;
    step->value = put->value;
    step->lease = put->lease;
    step->keeps_value = put->ignore_value != 0;
    step->keeps_lease = put->ignore_lease != 0;
    step->return_previous = put->prev_kv != 0;
    return true;
}

static bool add_delete(struct translation *translation, const Etcd__DeleteRangeRequest *deletion)
{
    if (deletion->key.len == 0) return refuse(translation, ETCD_EMPTY_KEY);
    Step *step = add_step(translation, STEP_KIND__DELETE_STEP);
    step->key = deletion->key;
    step->range_end = deletion->range_end;
    step->return_previous = deletion->prev_kv != 0;
    return true;
}

static bool add_compare(struct translation *translation, Step *step, const Etcd__Compare *asked)
{
    static const Relation relations[] = {RELATION__EQUAL, RELATION__GREATER, RELATION__LESS,
                                         RELATION__NOT_EQUAL};
    static const struct {
        Attribute attribute;
        Etcd__Compare__OperandCase operand;
    } targets[] = {
        {ATTRIBUTE__BY_CHANGE_COUNT, ETCD__COMPARE__OPERAND_VERSION},
        {ATTRIBUTE__BY_CREATE_REVISION, ETCD__COMPARE__OPERAND_CREATE_REVISION},
        {ATTRIBUTE__BY_MOD_REVISION, ETCD__COMPARE__OPERAND_MOD_REVISION},
        {ATTRIBUTE__BY_VALUE, ETCD__COMPARE__OPERAND_VALUE},
        {ATTRIBUTE__BY_LEASE, ETCD__COMPARE__OPERAND_LEASE},
    };
    if (asked->key.len == 0) return refuse(translation, ETCD_EMPTY_KEY);
    if ((unsigned)asked->result >= COUNT_OF(relations) ||
        (unsigned)asked->target >= COUNT_OF(targets))
        return refuse(translation, GRPC_INVALID_ARGUMENT,
                      "a compare has an unknown target or result");
    Compare *compare = step->compares[step->n_compares++] =
        arena_allocate(translation->arena, sizeof *compare);
    *compare = (Compare)COMPARE__INIT;
    compare->key = asked->key;
    compare->range_end = asked->range_end;
    compare->relation = relations[asked->result];
    compare->attribute = targets[asked->target].attribute;
    if (asked->operand_case != targets[asked->target].operand) return true; /* It counts as zero. */
    if (compare->attribute == ATTRIBUTE__BY_VALUE) {
        compare->value = asked->value;
    } else {
        compare->number = asked->version; /* All the numbers share one place. */
    }
    return true;
}

// NOLINTBEGIN(misc-no-recursion): each level has less `room`.
static bool add_operation(struct translation *translation, const Etcd__RequestOp *operation,
                          size_t room);

static bool add_branch(struct translation *translation, Etcd__RequestOp *const *operations,
                       size_t count, size_t room, uint32_t *step_count)
{
    size_t first = translation->request->n_steps;
    for (size_t i = 0; i < count; i++) {
        if (!add_operation(translation, operations[i], room)) return false;
    }
    *step_count = (uint32_t)(translation->request->n_steps - first);
    return true;
}

static bool add_txn(struct translation *translation, const Etcd__TxnRequest *txn, size_t room)
{
    size_t longest = max_u64(txn->n_compare, max_u64(txn->n_success, txn->n_failure));
    if (longest > room || translation->request->n_steps >= STEPS_MAX)
        return refuse(translation, ETCD_TOO_MANY_OPS);
    Step *step = add_step(translation, STEP_KIND__IF_STEP);
    step->compares = arena_allocate(translation->arena, txn->n_compare * sizeof(Compare *));
    for (size_t i = 0; i < txn->n_compare; i++) {
        if (!add_compare(translation, step, txn->compare[i])) return false;
    }
    room -= longest;
    return add_branch(translation, txn->success, txn->n_success, room, &step->then_count) &&
           add_branch(translation, txn->failure, txn->n_failure, room, &step->else_count);
}

static bool add_operation(struct translation *translation, const Etcd__RequestOp *operation,
                          size_t room)
{
    switch (operation->kind_case) {
    case ETCD__REQUEST_OP__KIND_REQUEST_RANGE:
        return add_range(translation, operation->request_range);
    case ETCD__REQUEST_OP__KIND_REQUEST_PUT: return add_put(translation, operation->request_put);
    case ETCD__REQUEST_OP__KIND_REQUEST_DELETE_RANGE:
        return add_delete(translation, operation->request_delete_range);
    case ETCD__REQUEST_OP__KIND_REQUEST_TXN:
        return add_txn(translation, operation->request_txn, room);
    case ETCD__REQUEST_OP__KIND__NOT_SET:
    case ANY_UNKNOWN(ETCD__REQUEST_OP__KIND__CASE): break;
    }
    return refuse(translation, ETCD_KEY_NOT_FOUND); /* As etcd says of an empty operation. */
}
// NOLINTEND(misc-no-recursion)

bool steps_translate(const Etcd__RequestOp *operation, struct arena *arena, Request *request,
                     struct etcd_error *error)
{
    struct translation translation = {.arena = arena, .request = request, .error = error};
    if (!add_operation(&translation, operation, TXN_OPERATIONS_MAX)) return false;
    request->action = translation.writes ? ACTION__TXN : ACTION__READ_TXN;
    if (!translation.writes && translation.range_count > 0 &&
        translation.serializable_count == translation.range_count)
        request->consistency = CONSISTENCY__STALE;
    return true;
}
