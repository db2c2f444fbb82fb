#include "tracer/audit/report/explain_internal.h"

#include "tracer/audit/check/model/access.h"
#include "tracer/audit/history/happens_before.h"
#include "tracer/audit/report/describe.h"

#define PLAIN_OPERATIONS_MAX 3

struct role {
    size_t label; /* 0 if no operation plays it. */
    uint32_t operation;
};

struct cast {
    struct role reader, source, overwriter;
    struct value seen;
};

static void explain_unwritten(struct buffer *out, const struct history *history,
                              const struct operation *reader)
{
    struct access access;
    access_of(history, reader, &access);
    buffer_printf(out, "[1] %s a value that ", operation_is_read(reader) ? "read" : "found");
    for (size_t i = 0; access.test == TEST_EQUAL && i < history->operation_count; i++) {
        const struct operation *write = &history->operations[i];
        if (write->state != OPERATION_REFUSED || write->action != ACTION__PUT ||
            write->store != reader->store || write->key != reader->key ||
            !value_equal(write->value, access.tested))
            continue;
        buffer_put_string(out, "only a failed write had: ");
        describe_location(out, history, write);
        buffer_put_string(out, ". A write that may have taken effect must not be reported as "
                               "failed.");
        return;
    }
    buffer_put_string(out, "nothing wrote.");
}

/* One read, and at most one write each of the value that it saw and of another. */
static bool assign_roles(struct cast *cast, const struct history *history,
                         const struct sequence *operations)
{
    const struct operation *first = &history->operations[operations->items[0]];
    struct access accesses[PLAIN_OPERATIONS_MAX];
    for (size_t i = 0; i < operations->count; i++) {
        const struct operation *operation = &history->operations[operations->items[i]];
        if (operation->key != first->key || operation->store != first->store) return false;
        access_of(history, operation, &accesses[i]);
        if (!operation_is_read(operation) || accesses[i].test != TEST_EQUAL) continue;
        cast->reader = (struct role){i + 1, operations->items[i]};
        cast->seen = accesses[i].tested;
    }
    for (size_t i = 0; i < operations->count; i++) {
        if (i + 1 == cast->reader.label) continue;
        struct role *role =
            value_equal(accesses[i].written, cast->seen) ? &cast->source : &cast->overwriter;
        if (accesses[i].change != CHANGE_SET || role->label != 0) return false;
        *role = (struct role){i + 1, operations->items[i]};
    }
    return cast->reader.label != 0;
}

static bool explain_cast(struct buffer *out, struct relation relation, const struct cast *cast)
{
    const struct history *history = relation.history;
    struct role reader = cast->reader, source = cast->source, overwriter = cast->overwriter;
    bool is_early = source.label != 0 && must_precede(relation, reader.operation, source.operation);
    bool is_stale =
        overwriter.label != 0 && must_precede(relation, overwriter.operation, reader.operation) &&
        (source.label != 0 ? must_precede(relation, source.operation, overwriter.operation)
                           : value_equal(cast->seen, history->initial));
    if (!is_early && !is_stale) return false;
    buffer_printf(out, "[%zu] returned ", reader.label);
    describe_value(out, history, cast->seen);
    if (source.label != 0) buffer_printf(out, ", written by [%zu]; ", source.label);
    if (source.label == 0) buffer_put_string(out, ", which the key started as; ");
    if (is_early) {
        buffer_printf(out, "but it ended before [%zu] began.", source.label);
    } else {
        buffer_printf(out, "[%zu] overwrote it and ended before [%zu] began.", overwriter.label,
                      reader.label);
    }
    return true;
}

bool explain_plain_fault(struct buffer *out, const struct history *history,
                         const struct evidence *evidence)
{
    const struct sequence *operations = &evidence->operations;
    if (operations->count == 1) {
        explain_unwritten(out, history, &history->operations[operations->items[0]]);
        return true;
    }
    struct cast cast = {0};
    if (evidence->level != LEVEL_R1 || operations->count > PLAIN_OPERATIONS_MAX ||
        !assign_roles(&cast, history, operations))
        return false;
    struct exits exits = {0};
    bool has_clocks = history->kind != HISTORY_WITHOUT_CLOCKS;
    if (has_clocks) exits_find(&exits, history);
    bool is_plain =
        explain_cast(out, (struct relation){history, has_clocks ? &exits : NULL}, &cast);
    exits_free(&exits);
    return is_plain;
}
