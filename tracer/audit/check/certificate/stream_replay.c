/* The last stage follows the definition, in the certificate's order. Each result must be the
 * model's. And each response must have heard of every operation before it: its clock has reached
 * `needed`, the latest event on each replica at which one of those entered. */
#include "tracer/audit/check/certificate/stream_internal.h"
#include "tracer/audit/check/certificate/stream_keys_internal.h"
#include "tracer/audit/check/certificate/stream_watches_internal.h"
#include "tracer/audit/check/model/model.h"

#include <stdlib.h>

struct listed {
    struct operation_name name;
    bool is_answered, is_given;
    struct bytes encoded;
    struct trace_request request;
    struct trace_reply reply;
    struct entries entered;
    struct entry_event answered;
    size_t width;
    uint64_t clock[REPLICA_ID_MAX];
};

struct replayer {
    struct stream_verifier *verifier;
    struct listed listed;
    struct item_list request_items, reply_items;

    /* At R3 the objects follow one another, and all of this is about the one in hand. */
    struct sort_key object;
    struct needs needed;
    struct id_map registers; /* At r3_whole. */
    struct register_model only_register;
    struct arena arena;

    struct sorter *objects;  /* Each time that one begins, to find any that begins twice. */
    uint64_t given_position; /* Of a write from before the trace, until the read that shows it. */
    struct proof_keys keys;
    struct needs writes; /* On raft: what a watch's reply needs. */
    uint64_t position;
    bool may_miss_writes;
};

static bool reject(struct replayer *replayer, enum proof proof, const char *why)
{
    const struct listed *listed = &replayer->listed;
    proof_blame(replayer->verifier, proof, why, listed->name, listed->encoded,
                listed->entered.items[0], listed->answered);
    return false;
}

static void take_listed(struct replayer *replayer, struct cursor *in)
{
    struct listed *listed = &replayer->listed;
    listed->encoded = cursor_sized(in);
    struct cursor request = cursor_over(listed->encoded);
    request_take(&request, &listed->request, &replayer->request_items);
    reply_take(in, &listed->reply, &replayer->reply_items);
    listed->entered.count = 0;
    for (uint64_t count = cursor_varint(in); count > 0; count--) {
        struct entry_event entry = {.slot = (uint32_t)cursor_varint(in)};
        entry.counter = cursor_varint(in);
        if (listed->entered.count < RETRIED_ENTRIES_MAX)
            listed->entered.items[listed->entered.count++] = entry;
    }
    listed->answered.slot = (uint32_t)cursor_varint(in);
    listed->answered.counter = cursor_varint(in);
    listed->width = listed->is_answered ? cursor_bounded(in, REPLICA_ID_MAX) : 0;
    for (size_t i = 0; i < listed->width; i++) listed->clock[i] = cursor_varint(in);
    REQUIRE(!in->failed && listed->entered.count > 0);
}

static void enter_object(struct replayer *replayer)
{
    const struct trace_request *request = &replayer->listed.request;
    struct digest key = {0};
    if (store_has_registers(request->store)) key = digest_of(request->key);
    struct sort_key object = {{1 + request->store, key.high, key.low, 0}};
    bool is_new = memcmp(&object, &replayer->object, sizeof object) != 0;
    replayer->object = object;
    if (!is_new || replayer->verifier->certificate->level != LEVEL_R3) return;
    sorter_add(replayer->objects, object, (struct bytes){0});
    needs_clear(&replayer->needed);
    replayer->only_register = (struct register_model){0};
}

static struct register_model *find_register(struct replayer *replayer)
{
    if (replayer->verifier->certificate->level == LEVEL_R3) return &replayer->only_register;
    const uint64_t *name = replayer->object.words;
    struct register_model *model = id_map_get(&replayer->registers, name[1] + name[0], name[2]);
    if (model != NULL) return model;
    model = arena_allocate(&replayer->arena, sizeof *model);
    *model = (struct register_model){0};
    id_map_put(&replayer->registers, name[1] + name[0], name[2], model);
    return model;
}

/* A write from before the trace is whatever the read after it shows, if that read names its
 * timestamp and no write in the trace has it. A delete may also be any write whose request is
 * missing, since its tombstone may have been purged. Any other such line shows nothing, and
 * has no effect. */
static void step_given(struct replayer *replayer, struct register_model *model)
{
    const struct stream_verifier *verifier = replayer->verifier;
    const struct listed *listed = &replayer->listed;
    uint64_t position = replayer->given_position;
    Store store = listed->request.store;
    bool is_found = listed->reply.outcome == OUTCOME__OK;
    bool is_named = position == listed->reply.position ||
                    (!is_found && id_map_get(&verifier->orphans, store, position) != NULL);
    if (listed->request.action != ACTION__GET || !is_named || position <= model->position ||
        id_map_get(&verifier->unlisted, store, position) != NULL)
        return;
    *model =
        (struct register_model){is_found, value_of_digest(listed->reply.value), position, NONE};
}

static bool step_register(struct replayer *replayer)
{
    const struct listed *listed = &replayer->listed;
    struct register_model *model = find_register(replayer);
    if (replayer->given_position != 0) step_given(replayer, model);
    return register_apply(model, &listed->request, &listed->reply, listed->is_answered) == NULL;
}

/* In mid-life, writes that the trace lacks may lie between any two positions until a log entry of
 * its own is reached. */
static bool step_keyspace(struct replayer *replayer)
{
    const struct listed *listed = &replayer->listed;
    uint64_t position = listed->reply.position;
    bool is_logged = operation_is_logged(
        &(struct operation){.action = (uint8_t)listed->request.action,
                            .consistency = (uint8_t)listed->request.consistency});
    if (position < replayer->position || (position == replayer->position && is_logged))
        return false;
    if (!request_is_read(&listed->request)) {
        proof_watches_check(replayer->verifier->watches, position, &replayer->keys.timeline,
                            &replayer->writes);
        if (!listed->is_given) needs_add(&replayer->writes, &listed->entered);
    }
    if (replayer->may_miss_writes && position != replayer->position)
        proof_keys_clear(&replayer->keys);
    replayer->may_miss_writes &= !is_logged || position <= replayer->verifier->given_through;
    replayer->position = position;
    return keyspace_apply(&replayer->keys.store, &listed->request, &listed->reply,
                          listed->is_answered) == NULL;
}

static bool step(struct replayer *replayer, struct bytes payload)
{
    struct listed *listed = &replayer->listed;
    struct cursor in = cursor_over(payload);
    uint64_t flags = cursor_varint(&in);
    listed->is_answered = flags & LISTED_IS_ANSWERED;
    listed->is_given = flags & LISTED_IS_GIVEN;
    listed->name.client = cursor_u64(&in);
    listed->name.sequence = cursor_varint(&in);
    if (listed->name.client == 0) {
        replayer->given_position = cursor_varint(&in);
        return true;
    }
    take_listed(replayer, &in);
    enter_object(replayer);
    if (!(store_has_registers(listed->request.store) ? step_register : step_keyspace)(replayer))
        return reject(replayer, PROOF_INVALID, "does not have the result that its place gives");
    if (replayer->keys.store.lacks_past)
        return reject(replayer, PROOF_UNDECIDED, "reads a revision from too long before it");
    if (!proof_keys_settle(&replayer->keys))
        return reject(replayer, PROOF_UNDECIDED, "comes after too many keys were deleted");
    if (listed->is_answered && !listed->is_given &&
        !needs_are_met(&replayer->needed, listed->clock, listed->width))
        return reject(replayer, PROOF_UNDECIDED,
                      "comes after one that, by the replicas' events, it has not heard of");
    if (!listed->is_given) needs_add(&replayer->needed, &listed->entered);
    replayer->given_position = 0;
    return true;
}

static void check_objects_whole(struct replayer *replayer)
{
    struct sort_key last = {{0}}, object;
    for (struct bytes none; sorter_next(replayer->objects, &object, &none); last = object) {
        if (memcmp(&object, &last, sizeof object) == 0)
            proof_end(replayer->verifier, PROOF_INVALID,
                      "some operations are apart from the others of their object");
    }
    struct error error;
    if (!sorter_check(replayer->objects, &error))
        proof_end(replayer->verifier, PROOF_FAILED, error.message);
}

void proof_replay(struct stream_verifier *verifier)
{
    struct replayer *replayer = allocate_zeroed(1, sizeof *replayer);
    replayer->verifier = verifier;
    replayer->objects = sorter_create(SORTER_RUN_LENGTH, SORTER_FAN_IN);
    proof_keys_init(&replayer->keys, verifier->is_mid_life);
    replayer->may_miss_writes = verifier->is_mid_life;
    struct sort_key line;
    struct bytes payload;
    while (sorter_next(verifier->listed, &line, &payload) && step(replayer, payload)) continue;
    proof_watches_check(verifier->watches, UINT64_MAX, &replayer->keys.timeline, &replayer->writes);
    check_objects_whole(replayer);
    sorter_destroy(replayer->objects);
    proof_keys_free(&replayer->keys);
    id_map_free(&replayer->registers);
    arena_free(&replayer->arena);
    free(replayer->request_items.items);
    free(replayer->reply_items.items);
    free(replayer);
}
