#include "server/node/clients/clients.h"

#include "server/core/machine/machine.h"

#include <stdlib.h>

/* Far below the link's own limits, so that a slow watcher's other requests are still answered. */
#define WATCH_BACKLOG_HIGH MIB

struct clients {
    struct runtime *runtime;
    struct cores *cores;
    struct persistence *persistence;

    struct id_map by_origin;
    uint64_t last_origin;
    struct annotations requests; /* Noted, for the next receive event. */
    struct annotations upkeep;
    struct request_stats stats;
};

struct clients *clients_open(struct runtime *runtime, struct cores *cores,
                             struct persistence *persistence)
{
    struct clients *clients = allocate_zeroed(1, sizeof *clients);
    clients->runtime = runtime;
    clients->cores = cores;
    clients->persistence = persistence;
    return clients;
}

void clients_close(struct clients *clients)
{
    REQUIRE(clients->by_origin.count == 0);
    id_map_free(&clients->by_origin);
    annotations_free(&clients->requests);
    annotations_free(&clients->upkeep);
    free(clients);
}

struct client *clients_find(const struct clients *clients, uint64_t origin)
{
    return id_map_get(&clients->by_origin, origin, 0);
}

const struct request_stats *clients_request_stats(const struct clients *clients)
{
    return &clients->stats;
}

static void count_reply(struct clients *clients, const struct caller *caller, const Reply *reply)
{
    REQUIRE((unsigned)caller->store < STORE_COUNT);
    uint64_t wall_us = clients->runtime->core.wall_us;
    Outcome outcome = (unsigned)reply->outcome < OUTCOME_COUNT ? reply->outcome : OUTCOME__UNKNOWN;
    clients->stats.counts[caller->store][outcome]++;
    /* The wall clock is the node's only fine one, and may have been set back. */
    if (wall_us >= caller->began_us)
        duration_histogram_add(&clients->stats.latencies[caller->store][caller->reads_only],
                               wall_us - caller->began_us);
}

void clients_deliver(struct clients *clients, const struct caller *caller, Reply *reply)
{
    struct client *client = clients_find(clients, caller->origin);
    reply->sequence = caller->sequence;
    if (!caller->is_streaming) count_reply(clients, caller, reply);
    if (client != NULL) client->events->reply(client, caller, reply);
}

bool clients_is_backlogged(const struct clients *clients, uint64_t origin)
{
    const struct client *client = clients_find(clients, origin);
    REQUIRE(client != NULL);
    if (client->events->is_backlogged != NULL) return client->events->is_backlogged(client);
    return link_backlog(client->link) >= WATCH_BACKLOG_HIGH;
}

void clients_record_upkeep_request(struct clients *clients, const Request *request)
{
    struct tracing *tracing = &clients->runtime->tracing;
    tracing_write_if_full(tracing);
    bool leads = clients->cores->raft.role == RAFT_LEADER;
    if (tracing->recorder.enabled)
        annotations_add_upkeep(&clients->upkeep, request,
                               leads ? clients->runtime->core.hard_state.term : 0);
    recorder_receive(&tracing->recorder,
                     &(struct trace_message){request->client, 0, TOPIC_OPERATION}, NULL,
                     &clients->upkeep);
}

void clients_record_upkeep_reply(struct clients *clients, const struct caller *caller, Reply *reply)
{
    struct recorder *recorder = &clients->runtime->tracing.recorder;
    reply->sequence = caller->sequence;
    if (recorder->enabled) annotations_add_reply(&clients->upkeep, reply);
    recorder_send(recorder, caller->client, TOPIC_OPERATION, &clients->upkeep);
}

void client_open(struct client *client, struct clients *clients, struct link *link, uint64_t id,
                 const struct client_events *events)
{
    REQUIRE((id & CLIENT_ID_BIT) && !link->is_closed);
    *client = (struct client){
        .clients = clients,
        .events = events,
        .link = link,
        .id = id,
        .origin = ++clients->last_origin,
    };
    id_map_put(&clients->by_origin, client->origin, 0, client);
}

void client_close(struct client *client)
{
    const struct client *removed = id_map_remove(&client->clients->by_origin, client->origin, 0);
    REQUIRE(removed == client);
    struct cores *cores = client->clients->cores;
    if (cores->are_running) watches_drop_client(&cores->raft_store.watches, client->origin);
    annotations_free(&client->replies);
}

void client_trim(struct client *client)
{
    if (!client->has_replies) annotations_free(&client->replies);
}

static struct recorder *recorder_of(const struct client *client)
{
    return &client->clients->runtime->tracing.recorder;
}

bool client_is_gated(const struct client *client)
{
    const struct cores *cores = client->clients->cores;
    return !cores->are_running || raft_store_revision(&cores->raft_store) == 0;
}

bool client_may_ask_for_hold(const struct client *client)
{
    return client->clients->runtime->config.admission.grants_holds_to_all;
}

Outcome client_check_feature(const struct client *client, const Request *request, struct error *why)
{
    const struct cores *cores = client->clients->cores;
    if (!client_is_gated(client)) return OUTCOME__OK;
    struct feature feature = request_feature(request);
    Outcome outcome = raft_check_feature(&cores->raft, feature, why);
    if (outcome != OUTCOME__OK || feature.level == FEATURE_LEVEL_FIRST) return outcome;
    error_set(why, "this replica is still catching up");
    return OUTCOME__UNAVAILABLE;
}

void client_note_request(struct client *client, const Request *request)
{
    if (recorder_of(client)->enabled) annotations_add_request(&client->clients->requests, request);
}

void client_record_receive(struct client *client, uint64_t counter, const struct vector_clock *tag)
{
    struct clients *clients = client->clients;
    REQUIRE(clients->cores->are_running);
    tracing_write_if_full(&clients->runtime->tracing);
    recorder_receive(recorder_of(client),
                     &(struct trace_message){client->id, counter, TOPIC_OPERATION}, tag,
                     &clients->requests);
}

void client_record_events(struct client *client, struct bytes records)
{
    recorder_client_events(recorder_of(client), client->id, records);
}

/* The raft store looks at a key only later, and fetches it ahead then. */
void client_prefetch(struct client *client, Request *const *requests, size_t count)
{
    struct prefetch keys;
    prefetch_init(&keys, client->clients->runtime->core.keyspace);
    for (size_t i = 0; i < count; i++) {
        if (requests[i]->store != STORE__RAFT)
            prefetch_add(&keys, requests[i]->store, bytes_of_field(requests[i]->key));
    }
    prefetch_flush(&keys);
}

static struct caller caller_of(const struct client *client, const Request *request)
{
    /* The invocation is in the trace before the operation can take effect. */
    REQUIRE(client->clients->cores->are_running && client->clients->requests.bytes.size == 0);
    return (struct caller){
        .origin = client->origin,
        .client = client->id,
        .sequence = request->sequence,
        .reads_only = action_is_read(request->action),
        .store = request->store,
        .began_us = client->clients->runtime->core.wall_us,
    };
}

void client_shed(struct client *client, Request *request)
{
    request->client = client->id;
    if (request->store == STORE__RAFT &&
        raft_store_knows(&client->clients->cores->raft_store, request)) {
        client_submit(client, request);
        return;
    }
    struct caller caller = caller_of(client, request);
    core_shed(&client->clients->runtime->core, &caller);
}

void client_submit(struct client *client, Request *request)
{
    struct cores *cores = client->clients->cores;
    struct core *core = &client->clients->runtime->core;
    struct caller caller = caller_of(client, request);
    request->client = client->id;
    request->received_ms = request->action == ACTION__TXN ? core->wall_us / 1000 : 0;
    if (cores->is_retiring) {
        core_decline(core, &caller, OUTCOME__UNAVAILABLE, "the replica is stopping");
    } else if (request->store == STORE__RAFT) {
        raft_store_submit(&cores->raft_store, &caller, request);
    } else {
        registers_submit(&cores->registers, &caller, request);
    }
}

void client_end_batch(struct client *client)
{
    if (client->clients->cores->are_running)
        persistence_update_backpressure(client->clients->persistence);
}

bool client_should_slow_down(const struct client *client)
{
    const struct core *core = &client->clients->runtime->core;
    return core->congested || core->pending_count >= core->settings.pending_count_max / 2 ||
           core->pending_size >= core->settings.pending_size_max / 2;
}

void client_read_after_write(struct client *client, const Request *read, uint64_t began_us,
                             const Reply *write, size_t *work, struct arena *arena, Reply *reply)
{
    struct clients *clients = client->clients;
    REQUIRE(read->store == STORE__RAFT && action_is_read(read->action));
    reply__init(reply);
    /* A write is answered as its entry is applied, unless a snapshot took this replica past it. */
    bool is_in_place = outcome_is_result(write->outcome) &&
                       write->position == clients->cores->raft.last_applied + 1;
    if (*work > LINK_BACKLOG_HIGH) {
        reply->outcome = OUTCOME__BUSY;
        reply->message = "too many large replies are waiting for this client";
    } else if (is_in_place) {
        *work += machine_execute(&clients->cores->raft_store.machine, read, write->position, arena,
                                 reply);
    } else {
        reply->outcome = OUTCOME__UNAVAILABLE;
        reply->message = "the read lost its place behind the write before it in the pipeline";
    }
    reply->sequence = read->sequence;
    count_reply(clients, &(struct caller){.reads_only = true, .began_us = began_us}, reply);
}

bool client_scan_changes(const struct client *client, struct point from, change_visitor *visit,
                         void *context)
{
    struct revisions *revisions = client->clients->runtime->core.keyspace->revisions;
    if (from.revision + 1 < revisions_first_watchable(revisions)) return false;
    revisions->scan_changes(revisions, from, visit, context);
    return true;
}

void client_note_reply(struct client *client, const Reply *reply)
{
    if (reply != NULL && recorder_of(client)->enabled)
        annotations_add_reply(&client->replies, reply);
    client->has_replies = true;
    link_touch(client->link);
}

bool client_record_send(struct client *client)
{
    if (!client->has_replies) return false;
    recorder_send(recorder_of(client), client->id, TOPIC_OPERATION, &client->replies);
    client->has_replies = false;
    return true;
}
