/* Making a node from its parts, and passing each part's events to those that they concern. */
#include "server/node/inspect.h"
#include "server/node/internal.h"
#include "tracer/record/detail.h"

#include <stdlib.h>

static void send_raft(void *driver, uint32_t to, const RaftMessage *message, uint64_t after_batch)
{
    struct node *node = driver;
    peers_send_raft(node->peers, to, message, after_batch);
}

static void send_register(void *driver, uint32_t to, const RegisterMessage *message,
                          uint64_t after_batch)
{
    struct node *node = driver;
    peers_send_register(node->peers, to, message, after_batch);
}

static void deliver_reply(void *driver, const struct caller *caller, Reply *reply)
{
    struct node *node = driver;
    if (caller->origin == ORIGIN_NODE) {
        online_backup_read_done(node->backup, caller, reply);
    } else if (caller->origin == ORIGIN_UPKEEP) {
        clients_record_upkeep_reply(node->clients, caller, reply);
    } else {
        clients_deliver(node->clients, caller, reply);
    }
}

static bool is_backlogged(void *driver, uint64_t origin)
{
    struct node *node = driver;
    return clients_is_backlogged(node->clients, origin);
}

static void record_effect(void *driver, const struct caller *caller, Store store,
                          const Reply *result)
{
    struct node *node = driver;
    struct tracing *tracing = &node->runtime.tracing;
    struct buffer detail = {0};
    if (tracing->recorder.enabled) detail_put_effect(&detail, result);
    /* The auditor compares an expiry's term with the one in which it was proposed. */
    uint64_t term = caller->origin == ORIGIN_UPKEEP || result->n_leases > 0
                        ? raft_log_get(&node->cores.raft.log, result->position)->entry.term
                        : 0;
    tracing_record_effect(tracing,
                          &(struct trace_effect){caller->client, caller->sequence, store,
                                                 result->position, result->outcome, result->number,
                                                 result->revision, buffer_bytes(&detail), term});
    buffer_free(&detail);
}

static void record_invocation(void *driver, const Request *request)
{
    struct node *node = driver;
    clients_record_upkeep_request(node->clients, request);
}

static uint64_t save_hard_state(void *driver)
{
    struct node *node = driver;
    return persistence_save_hard_state(node->persistence);
}

static uint64_t save_entry(void *driver, uint64_t index, const struct log_entry *entry)
{
    struct node *node = driver;
    space_note_write(node->space, entry->data.size);
    return persistence_save_entry(node->persistence, index, entry);
}

static uint64_t save_register(void *driver, Store store, struct bytes key, const struct cell *cell)
{
    struct node *node = driver;
    space_note_write(node->space, key.size + cell->value.size);
    return persistence_save_register(node->persistence, store, key, cell);
}

static void load_entries(void *driver, uint64_t first, uint64_t last)
{
    struct node *node = driver;
    persistence_load_entries(node->persistence, first, last);
}

static const struct core_port core_port = {
    .send_raft = send_raft,
    .send_register = send_register,
    .reply = deliver_reply,
    .is_backlogged = is_backlogged,
    .took_effect = record_effect,
    .invoked = record_invocation,
    .save_hard_state = save_hard_state,
    .save_entry = save_entry,
    .save_register = save_register,
    .load_entries = load_entries,
};

static bool on_accepted(void *owner, struct error *error)
{
    struct node *node = owner;
    return space_release_for_start(node->space, error);
}

static void on_synced(void *owner, uint64_t batch)
{
    struct node *node = owner;
    peers_release(node->peers, batch);
}

static void on_checkpointed(void *owner)
{
    struct node *node = owner;
    snapshot_receiver_checkpointed(node->snapshot_receiver);
}

static const struct persistence_events persistence_events = {
    .accepted = on_accepted,
    .synced = on_synced,
    .checkpointed = on_checkpointed,
};

static struct link *dial(void *owner, const struct address *address)
{
    struct node *node = owner;
    return handshake_dial(node->formation, address);
}

static void on_snapshot(void *owner, uint32_t from, const RaftMessage *message)
{
    struct node *node = owner;
    if (message->kind == RAFT_KIND__INSTALL_SNAPSHOT) {
        snapshot_receiver_receive(node->snapshot_receiver, from, message);
    } else {
        snapshot_sender_receive(node->snapshot_sender, from, message);
    }
}

static void on_relay(void *owner, uint32_t from, const Relay *relay)
{
    struct node *node = owner;
    if (relay->state_hash != NULL) {
        verification_receive(node->verification, from, relay->state_hash);
    } else {
        admin_receive_relay(node, from, relay);
    }
}

static void on_frame_handled(void *owner)
{
    struct node *node = owner;
    formation_check_history(node->formation);
    persistence_update_backpressure(node->persistence);
}

static void on_unlinked(void *owner, uint32_t id)
{
    struct node *node = owner;
    snapshot_sender_abandon(node->snapshot_sender, id);
}

static const struct peers_events peers_events = {
    .dial = dial,
    .snapshot = on_snapshot,
    .relay = on_relay,
    .frame_handled = on_frame_handled,
    .unlinked = on_unlinked,
};

struct node *node_open(struct host *host, const struct node_config *config, struct error *error)
{
    struct node *node = allocate_zeroed(1, sizeof *node);
    struct runtime *runtime = &node->runtime;
    struct cores *cores = &node->cores;
    runtime->host = host;
    runtime->config = *config;
    uint64_t boot_id = runtime_random(runtime);
    runtime->core.settings = config->core;
    runtime->core.port = &core_port;
    runtime->core.driver = node;
    runtime->core.random.state = runtime_random(runtime);

    node->transport = transport_open(runtime);
    node->persistence = persistence_open(runtime, cores, &persistence_events, node);
    node->space = space_open(runtime, cores, node->persistence);
    node->peers = peers_open(runtime, cores, &peers_events, node);
    node->formation = formation_open(
        &(struct formation_parts){runtime, cores, node->transport, node->persistence, node->peers},
        boot_id);
    node->clients = clients_open(runtime, cores, node->persistence);
    node->snapshot_sender = snapshot_sender_open(runtime, &cores->raft, node->persistence);
    node->snapshot_receiver = snapshot_receiver_open(runtime, cores, node->persistence);
    node->verification = verification_open(runtime, &cores->raft, node->peers, node->persistence);
    node->backup = online_backup_open(runtime, cores, node->persistence, node->clients);

    space_prepare(node->space);
    if (formation_start(node->formation, error)) return node;
    node_close(node);
    return NULL;
}

void node_close(struct node *node)
{
    /* Closing links must start nothing. */
    node->runtime.has_hung_up = node->runtime.has_failed = true;
    transport_close_links(node->transport);

    online_backup_close(node->backup);
    verification_close(node->verification);
    snapshot_receiver_close(node->snapshot_receiver);
    snapshot_sender_close(node->snapshot_sender);
    clients_close(node->clients);
    formation_close(node->formation);
    peers_close(node->peers);
    cores_free(&node->cores);
    space_close(node->space);
    persistence_close(node->persistence);
    transport_close(node->transport);
    tracing_free(&node->runtime.tracing);
    free(node);
}

struct node_parts node_inspect(struct node *node)
{
    return (struct node_parts){
        &node->runtime,          &node->cores,       node->persistence, node->peers,
        node->snapshot_receiver, node->verification, node->space};
}
