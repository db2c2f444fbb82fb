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
    *fault = (struct fault){step->key, model->writer, "action"};
    if (step->action == ACTION__GET) fault->aspect = judge_read(model, step);
    if (step->action != ACTION__PUT && step->action != ACTION__DEL) return fault->aspect == NULL;
    fault->aspect = judge_write(model, history, step);
    *model = (struct register_model){step->action == ACTION__PUT, step->value, step->position,
                                     operation};
    return fault->aspect == NULL;
}
