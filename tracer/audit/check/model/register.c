/* A register with timestamps, which are its operations' positions. Timestamps only rise, and a
 * read returns the value and the timestamp of the last write. */
#include "tracer/audit/check/model/model.h"

struct register_model register_model_initial(const struct history *history)
{
    /* In a history file an unset key holds a value like any other. */
    return (struct register_model){
        .is_present = history->kind != HISTORY_OF_TRACE, .value = history->initial, .writer = NONE};
}

static const char *judge_read(const struct register_model *model, const struct trace_reply *reply)
{
    if (reply->outcome != (model->is_present ? OUTCOME__OK : OUTCOME__NOT_FOUND)) return "outcome";
    if (!model->is_present) return reply->version == 0 && !reply->has_value ? NULL : "version";
    if (reply->version != model->position || reply->position != model->position) return "version";
    return reply->has_value && value_equal(value_of_digest(reply->value), model->value) ? NULL
                                                                                        : "value";
}

static const char *judge_write(const struct register_model *model,
                               const struct trace_request *request, const struct trace_reply *reply,
                               bool has_reply)
{
    if (reply->position <= model->position) return "version";
    if (request->condition == CONDITION__IF_VALUE &&
        !value_equal(value_of_digest(request->expected_value), model->value))
        return "outcome";
    if (!has_reply) return NULL;
    if (reply->outcome != OUTCOME__OK) return "outcome";
    return reply->version == (request->action == ACTION__DEL ? 0 : reply->position) ? NULL
                                                                                    : "version";
}

const char *register_apply(struct register_model *model, const struct trace_request *request,
                           const struct trace_reply *reply, bool has_reply)
{
    const char *aspect = "action";
    switch (request->action) {
    case ACTION__GET: return judge_read(model, reply);
    case ACTION__PUT:
    case ACTION__DEL:
        aspect = judge_write(model, request, reply, has_reply);
        *model = (struct register_model){request->action == ACTION__PUT,
                                         value_of_digest(request->value), reply->position, NONE};
        break;
    case ACTION__INCR:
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
    case ACTION__WATCH_PROGRESS:
    case ANY_UNKNOWN(ACTION): break; /* No register offers these, so any result is wrong. */
    }
    return aspect;
}

bool register_model_step(struct register_model *model, const struct history *history,
                         uint32_t operation, struct fault *fault)
{
    const struct operation *step = &history->operations[operation];
    REQUIRE(step->has_position && !history_is_keyspace(history, step->store));
    struct trace_request request = history_request(history, step);
    struct trace_reply reply = history_reply(history, step);
    *fault = (struct fault){.key = step->key, .writer = model->writer};
    fault->aspect = register_apply(model, &request, &reply, step->state == OPERATION_COMPLETED);
    if (!operation_is_read(step)) model->writer = operation;
    return fault->aspect == NULL;
}
