/* A watch is one request with many replies. The request and the first reply are one entry in the
 * history, and each later reply is an entry of its own, a delivery. A watch lives on one replica
 * and is never retried, so the same sequence number elsewhere is another watch. */
#include "tracer/audit/history/builder_internal.h"
#include "tracer/record/detail.h"

struct watch {
    uint32_t first, latest; /* Operations. */
    bool has_ended;
    /* A second request took its number while it ran, so a reply may belong to either. */
    bool is_ambiguous;
};

static struct watch *find_watch(const struct history_builder *builder, const struct client *client,
                                uint32_t axis, uint64_t sequence)
{
    if (builder->watches.count == 0) return NULL;
    return id_map_get(&builder->watches, pair_key(client->number, axis), sequence);
}

void builder_add_watch(struct history_builder *builder, const struct walk_step *step)
{
    const struct client *client = builder->frames[step->at.axis].client;
    uint64_t sequence = step->record->request.sequence;
    struct operation *operation = builder_new_operation(builder, step);
    operation->state = OPERATION_WATCH;
    builder->history->has_watches = true;
    uint32_t number = history_number(builder->history, operation);

    const struct watch *earlier = find_watch(builder, client, step->at.axis, sequence);
    struct watch *watch = arena_allocate(&builder->arena, sizeof *watch);
    *watch = (struct watch){number, number, .is_ambiguous = earlier != NULL && !earlier->has_ended};
    id_map_put(&builder->watches, pair_key(client->number, step->at.axis), sequence, watch);
}

static struct operation *add_delivery(struct history_builder *builder, struct watch *watch)
{
    struct history *history = builder->history;
    builder_number_keys(builder);
    struct operation *delivery = history_add_operation(history);
    const struct operation *previous = &history->operations[watch->latest];
    struct bytes operands = history_details(history, previous)->operands;
    *delivery = (struct operation){
        .sequence = previous->sequence,
        .client = previous->client,
        .key = previous->key,
        .details = NONE,
        .entry = history->spacetime.moments[previous->responded].at,
        .invoked = NONE,
        .state = OPERATION_DELIVERY,
        .store = previous->store,
        .action = previous->action,
    };
    *history_edit_details(history, delivery) = (struct operation_details){
        .operands = operands, .watch = watch->first, .previous_reply = watch->latest};
    watch->latest = history_number(history, delivery);
    return delivery;
}

static bool has_events(const struct trace_reply *reply)
{
    if (!reply->more || reply->detail.size == 0) return false;
    struct arena arena = {0};
    struct trace_results results;
    detail_read_results(reply->detail, &arena, &results);
    arena_free(&arena);
    return results.event_count > 0;
}

bool builder_add_watch_reply(struct history_builder *builder, const struct walk_step *step)
{
    struct history *history = builder->history;
    const struct frame_context *frame = &builder->frames[step->at.axis];
    const struct trace_reply *reply = &step->record->reply;
    struct watch *watch = find_watch(builder, frame->client, step->at.axis, reply->sequence);
    if (watch == NULL || watch->has_ended || watch->is_ambiguous) {
        history->unchecked_deliveries += has_events(reply);
        return watch != NULL;
    }
    watch->has_ended = !reply->more;
    if (!outcome_is_result(reply->outcome)) return true;

    struct operation *operation = &history->operations[watch->first];
    if (operation->responded != NONE) operation = add_delivery(builder, watch);
    history_set_reply(history, operation, reply);
    operation->responded = frame->moment;
    uint32_t *number = arena_allocate(&builder->arena, sizeof *number);
    *number = watch->latest;
    id_map_put(&builder->deliveries, watch->first, step->at.tick, number);
    return true;
}

struct operation *builder_find_watch_reply(const struct history_builder *builder,
                                           const struct client *client, uint64_t sequence,
                                           struct stamp sent)
{
    const struct watch *watch = find_watch(builder, client, sent.axis, sequence);
    const uint32_t *number =
        watch != NULL ? id_map_get(&builder->deliveries, watch->first, sent.tick) : NULL;
    return number != NULL ? &builder->history->operations[*number] : NULL;
}
