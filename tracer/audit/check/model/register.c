/* A register with timestamps, which are its operations' positions. Timestamps only rise, and a
 * read returns the value and the timestamp of the last write. */
#include "tracer/audit/check/model/model.h"

struct register_model register_model_initial(const struct history *history)
{
    /* In a history file an unset key holds a value like any other. */
    return (struct register_model){
        .is_present = history->kind != HISTORY_OF_TRACE, .value = history->initial, .writer = NONE};
}

static const char *judge_read(const struct register_model *model, const struct operation *read)
{
    if (read->outcome != (model->is_present ? OUTCOME__OK : OUTCOME__NOT_FOUND)) return "outcome";
    if (!model->is_present) return read->version == 0 && !read->has_value ? NULL : "version";
    if (read->version != model->position || read->position != model->position) return "version";
    return read->has_value && value_equal(read->value, model->value) ? NULL : "value";
}

static const char *judge_write(const struct register_model *model, const struct history *history,
                               const struct operation *write)
{
    if (write->position <= model->position) return "version";
    if (write->condition == CONDITION__IF_VALUE &&
        !value_equal(history_details(history, write)->expected, model->value))
        return "outcome";
    if (write->state != OPERATION_COMPLETED) return NULL;
    if (write->outcome != OUTCOME__OK) return "outcome";
    return write->version == (write->action == ACTION__DEL ? 0 : write->position) ? NULL
                                                                                  : "version";
}

bool register_model_step(struct register_model *model, const struct history *history,
                         uint32_t operation, struct fault *fault)
{
    const struct operation *step = &history->operations[operation];
    REQUIRE(step->has_position && !history_is_keyspace(history, step->store));
    *fault = (struct fault){step->key, model->writer, "action"};
    switch ((Action)step->action) {
    case ACTION__GET: fault->aspect = judge_read(model, step); break;
    case ACTION__PUT:
    case ACTION__DEL:
        fault->aspect = judge_write(model, history, step);
        *model = (struct register_model){step->action == ACTION__PUT, step->value, step->position,
                                         operation};
        break;
    case ACTION__INCR:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ANY_UNKNOWN(ACTION): break; /* No register offers these, so any result is wrong. */
    }
    return fault->aspect == NULL;
}
