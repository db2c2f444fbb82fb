/* A reply as the public structs show it. Those that may grow are reached through pointers. */
#include "client/library/translate.h"

struct builder {
    struct arena *arena;
    bool is_kept;
};

static void *make_array(struct builder *builder, size_t count, size_t size)
{
    return count > 0 ? arena_allocate(builder->arena, count * size) : NULL;
}

static struct lightcone_bytes show_bytes(struct builder *builder, struct bytes bytes)
{
    if (bytes.size == 0) return (struct lightcone_bytes){"", 0};
    if (!builder->is_kept) return (struct lightcone_bytes){bytes.data, bytes.size};
    char *copy = arena_allocate(builder->arena, bytes.size + 1);
    bytes_copy_to(copy, bytes);
    copy[bytes.size] = '\0';
    return (struct lightcone_bytes){copy, bytes.size};
}

static const struct lightcone_item *show_items(struct builder *builder, const Reply *reply)
{
    struct lightcone_item *items = make_array(builder, reply->n_items, sizeof *items);
    for (size_t i = 0; i < reply->n_items; i++) {
        const Item *item = reply->items[i];
        items[i] = (struct lightcone_item){show_bytes(builder, bytes_of_field(item->key)),
                                           show_bytes(builder, bytes_of_field(item->value)),
                                           item->version};
    }
    return items;
}

static const struct lightcone_key_value *show_key(struct builder *builder, const KeyValue *key)
{
    if (key == NULL) return NULL;
    struct lightcone_key_value *shown = arena_allocate(builder->arena, sizeof *shown);
    *shown = (struct lightcone_key_value){
        .key = show_bytes(builder, bytes_of_field(key->key)),
        .value = show_bytes(builder, bytes_of_field(key->value)),
        .version = key->version,
        .create_revision = key->create_revision,
        .mod_revision = key->mod_revision,
        .change_count = key->change_count,
        .lease = key->lease,
        .remaining_ms = key->remaining_ms,
    };
    return shown;
}

static const struct lightcone_step_result *show_step(struct builder *builder,
                                                     const StepResult *result, struct bytes kinds)
{
    const struct lightcone_key_value **keys = make_array(builder, result->n_keys, sizeof(void *));
    for (size_t i = 0; i < result->n_keys; i++) keys[i] = show_key(builder, result->keys[i]);
    struct lightcone_step_result *shown = arena_allocate(builder->arena, sizeof *shown);
    *shown = (struct lightcone_step_result){
        .kind = result->step < kinds.size ? (enum lightcone_step_kind)kinds.data[result->step]
                                          : LIGHTCONE_RANGE_STEP,
        .succeeded = result->succeeded,
        .more = result->more,
        .count = result->count,
        .keys = keys,
        .key_count = result->n_keys,
    };
    return shown;
}

static const struct lightcone_lease *show_lease(struct builder *builder, const Lease *lease)
{
    struct lightcone_lease *shown = arena_allocate(builder->arena, sizeof *shown);
    *shown = (struct lightcone_lease){lease->id, lease->ttl_ms, lease->remaining_ms};
    return shown;
}

static const struct lightcone_event *show_event(struct builder *builder, const Event *event)
{
    struct lightcone_event *shown = arena_allocate(builder->arena, sizeof *shown);
    *shown = (struct lightcone_event){event->deleted, show_key(builder, event->current),
                                      show_key(builder, event->previous)};
    return shown;
}

struct lightcone_result translate_reply(const Reply *reply, struct bytes kinds, bool is_kept,
                                        struct arena *arena)
{
    struct builder *builder = &(struct builder){arena, is_kept};
    const struct lightcone_step_result **steps =
        make_array(builder, reply->n_results, sizeof(void *));
    for (size_t i = 0; i < reply->n_results; i++)
        steps[i] = show_step(builder, reply->results[i], kinds);
    const struct lightcone_lease **leases = make_array(builder, reply->n_leases, sizeof(void *));
    for (size_t i = 0; i < reply->n_leases; i++) leases[i] = show_lease(builder, reply->leases[i]);
    const struct lightcone_event **events = make_array(builder, reply->n_events, sizeof(void *));
    for (size_t i = 0; i < reply->n_events; i++) events[i] = show_event(builder, reply->events[i]);
    return (struct lightcone_result){
        .outcome = (enum lightcone_outcome)reply->outcome,
        .message = show_bytes(builder, bytes_of_string(reply->message)).data,
        .version = reply->version,
        .position = reply->position,
        .has_value = reply->has_value,
        .more = reply->more,
        .value = show_bytes(builder, bytes_of_field(reply->value)),
        .number = reply->number,
        .items = show_items(builder, reply),
        .item_count = reply->n_items,
        .revision = reply->revision,
        .succeeded = reply->n_results > 0 && reply->results[0]->succeeded,
        .steps = steps,
        .step_count = reply->n_results,
        .leases = leases,
        .lease_count = reply->n_leases,
        .events = events,
        .event_count = reply->n_events,
    };
}
