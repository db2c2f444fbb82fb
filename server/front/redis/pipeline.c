/* Runs many commands of one connection at once, and keeps their effects and replies in order.
 *
 * On raft, each write names the one that it follows, so they share syncs and keep their order
 * through a failover. A read behind a write that has not left this replica yet is piggybacked on
 * it: it is answered from the state just after that write, which is newer than the read's arrival.
 * Any other read waits for the writes before it, and a write for those other reads.
 *
 * On a register store each key is an object of its own, and a command waits only for its key. */
#include "server/front/redis/internal.h"

#include <stdlib.h>

#define SLOTS_MAX 1024

/* All the reads that are piggybacked on a write run in one turn, so each must be short. */
#define PIGGYBACKED_KEYS_MAX 16

/* No command starts while this much is unsent, counting what running reads are likely to bring. */
#define OUTPUT_SIZE_HIGH (LINK_BACKLOG_HIGH / 2)
#define READ_SIZE_EXPECTED_FIRST (512 * KIB)

enum slot_name { BY_SEQUENCE, BY_KEY };

struct slot {
    struct list in_order;
    enum {
        SLOT_RUNNING,
        SLOT_PIGGYBACKED,
        SLOT_LOOKING,    /* A register's DEL reads first, since it must say if the key was there. */
        SLOT_DELETE_DUE, /* It was. */
        SLOT_DONE,
    } stage;
    enum form form;
    unsigned version;
    bool writes, swaps;
    uint64_t sequence, key_hash;
    uint64_t began_us;
    struct buffer request; /* Packed, if piggybacked. The key, if it looks. */
    struct buffer pattern;
    struct buffer held; /* The text or the packed reply, if it is done before its turn. */
};

static struct redis_client *client_of(const struct link *link)
{
    return link->context;
}

static struct pipeline *pipeline_of(const struct link *link)
{
    return &client_of(link)->pipeline;
}

static struct slot *slot_at(struct list *link)
{
    return CONTAINER_OF(link, struct slot, in_order);
}

static struct slot *add_slot(struct pipeline *pipeline)
{
    struct slot *slot = allocate(sizeof *slot);
    *slot = (struct slot){0};
    list_append(&pipeline->slots, &slot->in_order);
    pipeline->slot_count++;
    return slot;
}

static void free_slot(struct pipeline *pipeline, struct slot *slot)
{
    REQUIRE(pipeline->slot_count > 0 && pipeline->held_size >= slot->held.size);
    pipeline->held_size -= slot->held.size;
    pipeline->slot_count--;
    list_remove(&slot->in_order);
    buffer_free(&slot->request);
    buffer_free(&slot->pattern);
    buffer_free(&slot->held);
    free(slot);
}

void pipeline_init(struct pipeline *pipeline)
{
    *pipeline = (struct pipeline){.read_size_expected = READ_SIZE_EXPECTED_FIRST};
    list_init(&pipeline->slots);
}

void pipeline_free(struct pipeline *pipeline)
{
    LIST_FOR_EACH (member, &pipeline->slots) free_slot(pipeline, slot_at(member));
    id_map_free(&pipeline->running);
}

static size_t output_size(const struct link *link)
{
    return link_backlog(link) + pipeline_of(link)->held_size;
}

bool pipeline_has_room(const struct link *link)
{
    const struct pipeline *pipeline = pipeline_of(link);
    /* A write that has run cannot be told to try again, so the worst is expected of it. */
    size_t expected =
        pipeline->read_count * pipeline->read_size_expected + pipeline->swap_count * VALUE_SIZE_MAX;
    return pipeline->slot_count < SLOTS_MAX && output_size(link) + expected < OUTPUT_SIZE_HIGH;
}

void pipeline_add_text(struct link *link, struct bytes text)
{
    struct pipeline *pipeline = pipeline_of(link);
    if (pipeline->slot_count == 0) {
        buffer_put(&link->outgoing, text);
        link_touch(link);
        return;
    }
    struct slot *slot = add_slot(pipeline);
    slot->stage = SLOT_DONE;
    buffer_put(&slot->held, text);
    pipeline->held_size += text.size;
}

static void send_reply(struct link *link, const struct slot *slot, const Reply *reply)
{
    struct pipeline *pipeline = pipeline_of(link);
    pipeline->settled = max_u64(pipeline->settled, slot->sequence);
    client_note_reply(&client_of(link)->base, reply);
    reply_put(client_of(link)->front, &(struct resp_writer){&link->outgoing, slot->version},
              slot->form, buffer_bytes(&slot->pattern), reply);
}

static void send_held(struct link *link, const struct slot *slot)
{
    if (slot->form == FORM_TEXT) {
        buffer_put(&link->outgoing, buffer_bytes(&slot->held));
        return;
    }
    struct arena arena = {0};
    const Reply *reply = message_unpack(&reply__descriptor, buffer_bytes(&slot->held), &arena);
    REQUIRE(reply != NULL);
    send_reply(link, slot, reply);
    arena_free(&arena);
}

/* The slot may be gone afterwards, and so may those behind it that were done. */
static void answer(struct link *link, struct slot *slot, const Reply *reply)
{
    struct pipeline *pipeline = pipeline_of(link);
    if (pipeline->slots.next != &slot->in_order) {
        slot->stage = SLOT_DONE;
        message_pack(&slot->held, &reply->base);
        pipeline->held_size += slot->held.size;
        return;
    }
    send_reply(link, slot, reply);
    free_slot(pipeline, slot);
    LIST_FOR_EACH (member, &pipeline->slots) {
        if (slot_at(member)->stage != SLOT_DONE) break;
        send_held(link, slot_at(member));
        free_slot(pipeline, slot_at(member));
    }
}

static void finish_read(struct link *link, struct slot *slot, const Reply *reply)
{
    struct pipeline *pipeline = pipeline_of(link);
    size_t size =
        reply->n_items + reply->n_results > 0 ? reply__get_packed_size(reply) : reply->value.len;
    REQUIRE(pipeline->read_count > 0);
    pipeline->read_count--;
    pipeline->read_size_expected = max_u64(size, pipeline->read_size_expected * 3 / 4);

    Reply busy = REPLY__INIT;
    if (size > KIB && output_size(link) > LINK_BACKLOG_HIGH) {
        busy.sequence = reply->sequence;
        busy.outcome = OUTCOME__BUSY;
        busy.message = "too many large replies are waiting for this client";
        reply = &busy;
    }
    answer(link, slot, reply);
}

/* The first read that is piggybacked on the same write as `slot`, or on `slot` itself. */
static struct slot *next_piggybacked(struct pipeline *pipeline, struct slot *slot)
{
    for (struct list *at = slot->in_order.next; at != &pipeline->slots; at = at->next) {
        if (slot_at(at)->stage == SLOT_PIGGYBACKED) return slot_at(at);
        if (slot_at(at)->stage != SLOT_DONE) break;
    }
    return NULL;
}

static void run_piggybacked(struct link *link, struct slot *read, const Reply *write, size_t *work)
{
    struct redis_client *client = client_of(link);
    struct arena *arena = &client->front->read_arena;
    const Request *request =
        message_unpack(&request__descriptor, buffer_bytes(&read->request), arena);
    REQUIRE(request != NULL);
    Reply reply;
    client_read_after_write(&client->base, request, read->began_us, write, work, arena, &reply);
    finish_read(link, read, &reply);
    arena_reset(arena);
}

static void finish_write(struct link *link, struct slot *slot, const Reply *reply)
{
    struct pipeline *pipeline = pipeline_of(link);
    REQUIRE(pipeline->write_count > 0 && pipeline->swap_count >= slot->swaps);
    pipeline->write_count--;
    pipeline->swap_count -= slot->swaps;
    pipeline->can_piggyback = false;
    /* A write that followed one that never ran would never run, nor would any that followed it. */
    pipeline->is_draining |= pipeline->store == STORE__RAFT && !outcome_is_result(reply->outcome);

    struct slot *read = next_piggybacked(pipeline, slot);
    answer(link, slot, reply);
    for (size_t work = 0; read != NULL;) {
        struct slot *next = next_piggybacked(pipeline, read);
        run_piggybacked(link, read, reply, &work);
        read = next;
    }
}

void pipeline_reply(struct client *client, const struct caller *caller, Reply *reply)
{
    struct link *link = client->link;
    struct pipeline *pipeline = pipeline_of(link);
    link_wake(link);
    if (client_of(link)->txn != NULL) {
        pipeline->settled = caller->sequence;
        client_note_reply(client, reply);
        txn_reply(client_of(link)->txn, reply);
        return;
    }
    struct slot *slot = id_map_remove(&pipeline->running, caller->sequence, BY_SEQUENCE);
    REQUIRE(slot != NULL);
    if (pipeline->store == STORE__QUORUM)
        pipeline->quorum_version = max_u64(pipeline->quorum_version, reply->position);
    if (slot->stage == SLOT_LOOKING && reply->outcome == OUTCOME__OK) {
        client_note_reply(&client_of(link)->base, reply);
        slot->stage = SLOT_DELETE_DUE;
        pipeline->deletes_due++;
        return;
    }
    if (pipeline->store != STORE__RAFT) id_map_remove(&pipeline->running, slot->key_hash, BY_KEY);
    if (slot->writes) {
        finish_write(link, slot, reply);
    } else {
        finish_read(link, slot, reply);
    }
}

/* Returns its sequence number. */
static uint64_t invoke(struct link *link, Request *request)
{
    struct client *client = &client_of(link)->base;
    request->sequence = ++pipeline_of(link)->sequence;
    client_note_request(client, request);
    client_record_receive(client, 0, NULL);
    return request->sequence;
}

static void name_session(const struct link *link, Request *request)
{
    request->settled = pipeline_of(link)->settled;
    request->session_floor = node_status(client_of(link)->front->node).commit_index;
}

void pipeline_submit_alone(struct link *link, Request *request)
{
    REQUIRE(pipeline_of(link)->slot_count == 0);
    invoke(link, request);
    if (!action_is_read(request->action)) name_session(link, request);
    client_submit(&client_of(link)->base, request);
}

/* The slot may be gone afterwards. */
static void submit(struct link *link, struct slot *slot, Request *request)
{
    struct pipeline *pipeline = pipeline_of(link);
    slot->sequence = invoke(link, request);
    if (slot->writes && request->store == STORE__RAFT) {
        name_session(link, request);
        request->follows = pipeline->write_count > 1 ? pipeline->last_write : 0;
        pipeline->last_write = slot->sequence;
        pipeline->can_piggyback = true;
    } else if (request->store == STORE__QUORUM && request->action != ACTION__GET) {
        request->min_version = pipeline->quorum_version;
    }
    id_map_put(&pipeline->running, slot->sequence, BY_SEQUENCE, slot);
    client_submit(&client_of(link)->base, request);
}

static struct slot *first_delete_due(struct pipeline *pipeline)
{
    struct list *at = pipeline->slots.next;
    while (slot_at(at)->stage != SLOT_DELETE_DUE) at = at->next;
    return slot_at(at);
}

void pipeline_begin_batch(struct link *link)
{
    struct pipeline *pipeline = pipeline_of(link);
    pipeline->can_piggyback = false;
    for (; pipeline->deletes_due > 0; pipeline->deletes_due--) {
        struct slot *slot = first_delete_due(pipeline);
        Request request = REQUEST__INIT;
        request.store = pipeline->store;
        request.action = ACTION__DEL;
        request.key = field_of_bytes(buffer_bytes(&slot->request));
        slot->stage = SLOT_RUNNING;
        submit(link, slot, &request);
    }
}

static bool must_wait(const struct link *link, const Request *request, uint64_t key_hash)
{
    const struct pipeline *pipeline = pipeline_of(link);
    if (pipeline->read_count + pipeline->write_count == 0) return false;
    /* Waiting for its own replies slows a fast client down, where going on would get it errors. */
    bool is_loaded = client_should_slow_down(&client_of(link)->base);
    if (is_loaded || pipeline->is_draining || request->store != pipeline->store) return true;
    /* Matching a page against a pattern can be slow, so a connection gets one page a turn. */
    if (request->action == ACTION__LIST) return true;
    if (request->store != STORE__RAFT)
        return id_map_get(&pipeline->running, key_hash, BY_KEY) != NULL;
    if (pipeline->write_count == 0) return !action_is_read(request->action);
    bool is_long = request->n_items > PIGGYBACKED_KEYS_MAX ||
                   (request->n_steps > 0 && request->steps[0]->range_end.len > 0);
    return action_is_read(request->action) && (!pipeline->can_piggyback || is_long);
}

bool pipeline_start(struct call *call)
{
    struct link *link = call->link;
    struct pipeline *pipeline = pipeline_of(link);
    Request *request = &call->request;
    struct bytes key = bytes_of_field(request->key);
    bool is_register = request->store != STORE__RAFT;
    uint64_t key_hash = is_register ? bytes_hash(key, call->client->base.id) : 0;
    if (must_wait(link, request, key_hash)) return false;
    if (request_needs_space(request)) {
        if (admission_delay_write(link, call->client->parser.size)) return false;
        admission_take_write(link); /* A Redis client does not retry, so it is not refused. */
    }

    struct slot *slot = add_slot(pipeline);
    slot->form = call->form;
    slot->version = call->writer.version;
    slot->writes = !action_is_read(request->action);
    slot->key_hash = key_hash;
    slot->swaps = request->return_previous || (slot->writes && call->form == FORM_FIRST_VALUE);
    pipeline->swap_count += slot->swaps;
    if (call->form == FORM_PAGE) buffer_put(&slot->pattern, call->pattern);
    pipeline->store = request->store;
    pipeline->is_draining = false;
    *(slot->writes ? &pipeline->write_count : &pipeline->read_count) += 1;

    if (!is_register && !slot->writes && pipeline->write_count > 0) {
        slot->stage = SLOT_PIGGYBACKED;
        slot->began_us = node_wall_us(call->client->front->node);
        slot->sequence = invoke(link, request);
        message_pack(&slot->request, &request->base);
        return true;
    }
    if (is_register) id_map_put(&pipeline->running, key_hash, BY_KEY, slot);
    if (is_register && request->action == ACTION__DEL) {
        slot->stage = SLOT_LOOKING;
        request->action = ACTION__GET;
        buffer_put(&slot->request, key);
    }
    submit(link, slot, request);
    return true;
}
