#include "server/core/machine/raft_store.h"

#include "proto/support/cursor.h"
#include "server/core/machine/machine.h"
#include "server/core/machine/pending_writes.h"
#include "server/core/planted.h"

#include <inttypes.h>
#include <stdlib.h>

#define COMMANDS_PER_PROPOSAL_MAX 1024
#define DECODED_SIZE_FULL (64 * KIB)

/* A request that this replica owes a reply. It is in exactly one of the store's queues. */
struct waiter {
    struct list link;
    struct caller caller;
    struct deadline deadline;
    uint64_t sent_ms;
    unsigned times_sent;
    bool is_retry;   /* The client has made an attempt before, here or elsewhere. */
    bool is_command; /* It goes through the log: a write, or a read that asked to. */
    bool writes;
    bool is_plain_get; /* Then `data` is just the key, which needs no decoding. */
    uint64_t read_id, read_index;
    size_t size;
    uint8_t data[]; /* The packed request. */
};

static struct waiter *waiter_at(struct list *link)
{
    return CONTAINER_OF(link, struct waiter, link);
}

/* NULL if it is no valid request. */
static const Request *decode_command(struct bytes command, struct arena *arena)
{
    struct error invalid;
    const Request *request = message_unpack(&request__descriptor, command, arena);
    return request != NULL && request_validate(request, &invalid) ? request : NULL;
}

/* An unreadable entry would stop every replica, so none gets into the log. */
static bool takes_forward(void *owner, uint32_t from, struct bytes command)
{
    struct raft_store *store = owner;
    if (pending_writes_include_forward(store->raft, from, command)) return false;
    const Request *request = decode_command(command, &store->scratch);
    bool is_readable =
        request != NULL && request_feature(request).level <= store->raft->members.feature_level;
    arena_reset(&store->scratch);
    return is_readable;
}

void raft_store_init(struct raft_store *store, struct core *core, struct raft *raft)
{
    *store = (struct raft_store){.core = core, .raft = raft};
    raft->takes_forward = takes_forward;
    raft->owner = store;
    raft->needs_space = command_needs_space;
    list_init(&store->unsent);
    list_init(&store->sent);
    list_init(&store->unsent_reads);
    list_init(&store->sent_reads);
    list_init(&store->confirmed_reads);
    list_init(&store->local_reads);
    sessions_load(&store->sessions, core, raft->last_applied);
}

static void forget(struct raft_store *store, struct waiter *waiter)
{
    if (waiter->is_command)
        id_map_remove(&store->commands, waiter->caller.client, waiter->caller.sequence);
    core_remove_pending(store->core, waiter->size);
    list_remove(&waiter->link);
    free(waiter);
}

void raft_store_free(struct raft_store *store)
{
    struct list *queues[] = {&store->unsent,          &store->sent,
                             &store->unsent_reads,    &store->sent_reads,
                             &store->confirmed_reads, &store->local_reads};
    for (size_t i = 0; i < COUNT_OF(queues); i++) {
        LIST_FOR_EACH (link, queues[i]) forget(store, waiter_at(link));
    }
    id_map_free(&store->commands);
    sessions_free(&store->sessions);
    arena_free(&store->scratch);
    arena_free(&store->decoded.arena);
}

static void move_to(struct list *queue, struct waiter *waiter)
{
    list_remove(&waiter->link);
    list_append(queue, &waiter->link);
}

static bool is_spent(const struct raft_store *store, size_t work)
{
    return work >= store->core->settings.slice_work_max;
}

static void answer_read(struct raft_store *store, const struct caller *caller,
                        const Request *request)
{
    /* A write outside the log would split the replicas. */
    REQUIRE(action_is_read(request->action));
    Reply reply = REPLY__INIT;
    store->read_work += machine_execute(store->core->keyspace, request, store->raft->last_applied,
                                        &store->scratch, &reply);
    store->core->port->reply(store->core->driver, caller, &reply);
    arena_reset(&store->scratch);
}

enum read_path { READ_BY_INDEX, READ_THROUGH_LOG, READ_AT_ONCE };

static enum read_path choose_read_path(const struct raft *raft, Consistency consistency)
{
    switch (consistency) {
    case CONSISTENCY__LINEARIZABLE: return READ_BY_INDEX;
    case CONSISTENCY__LOG: return READ_THROUGH_LOG;
    case CONSISTENCY__LEASE: /* Under a lease the commit index is a read index (6.4.1). */
        return raft_holds_lease(raft) && raft->last_applied == raft->commit_index ? READ_AT_ONCE
                                                                                  : READ_BY_INDEX;
    case CONSISTENCY__STALE: return READ_AT_ONCE;
    case ANY_UNKNOWN(CONSISTENCY): break;
    }
    require_failed("a validated consistency", __FILE__, __LINE__);
}

static void enqueue(struct raft_store *store, const struct caller *caller, const Request *request,
                    enum read_path path)
{
    bool writes = !action_is_read(request->action);
    bool is_command = writes || path == READ_THROUGH_LOG;
    bool is_plain_get = !is_command && request->action == ACTION__GET;
    size_t size = is_plain_get ? request->key.len : request__get_packed_size(request);
    struct waiter *waiter = allocate(sizeof *waiter + size);
    *waiter = (struct waiter){
        .caller = *caller,
        .deadline = core_deadline(store->core, request->timeout_ms),
        .is_retry = request->attempt > 0,
        .is_command = is_command,
        .writes = writes,
        .is_plain_get = is_plain_get,
        .size = size,
    };
    if (is_plain_get) {
        bytes_copy_to(waiter->data, bytes_of_field(request->key));
    } else {
        request__pack(request, waiter->data);
    }
    core_add_pending(store->core, size);
    struct list *reads = path == READ_AT_ONCE ? &store->local_reads : &store->unsent_reads;
    list_append(is_command ? &store->unsent : reads, &waiter->link);
    if (is_command) id_map_put(&store->commands, caller->client, caller->sequence, waiter);
}

/* A large write whose client lost patience need not go through the log again to get its result. */
static bool find_result(const struct raft_store *store, const Request *request, Reply *result)
{
    return request->attempt > 0 && action_needs_space(request->action) &&
           !request->return_previous && !PLANTED(NO_DEDUPLICATION) &&
           core_is_large(store->core, request__get_packed_size(request)) &&
           sessions_check(&store->sessions, request, result) == SESSION_REPEATED;
}

bool raft_store_knows(const struct raft_store *store, const Request *request)
{
    Reply unused;
    return id_map_get(&store->commands, request->client, request->sequence) != NULL ||
           find_result(store, request, &unused);
}

void raft_store_submit(struct raft_store *store, const struct caller *caller,
                       const Request *request)
{
    REQUIRE(request->store == STORE__RAFT);
    struct core *core = store->core;
    struct waiter *earlier = id_map_get(&store->commands, caller->client, caller->sequence);
    if (earlier != NULL) { /* The client has given up on that attempt, so this one takes it over. */
        earlier->caller = *caller;
        earlier->deadline = core_deadline(core, request->timeout_ms);
        return;
    }
    Reply result = REPLY__INIT;
    if (find_result(store, request, &result)) {
        core->stats[STAT_RETRY_DEDUPLICATED]++;
        core->port->reply(core->driver, caller, &result);
        return;
    }
    enum read_path path = choose_read_path(store->raft, request->consistency);
    if (path == READ_AT_ONCE && !is_spent(store, store->read_work)) {
        core->stats[STAT_LEASE_READ] += request->consistency == CONSISTENCY__LEASE;
        answer_read(store, caller, request);
        return;
    }
    if (path != READ_AT_ONCE && raft_is_left_behind(store->raft)) {
        core_decline_for_own_disk(core, caller);
        return;
    }
    Reply unused;
    if (!action_is_read(request->action) &&
        request->session_floor < store->sessions.expired_through &&
        sessions_check(&store->sessions, request, &unused) == SESSION_EXPIRED) {
        core_decline(core, caller, OUTCOME__UNAVAILABLE, "the client's session has expired");
        return;
    }
    if (core_admit(core, caller, request)) enqueue(store, caller, request, path);
}

static void execute_write(struct raft_store *store, const Request *request, uint64_t index,
                          Reply *reply)
{
    struct core *core = store->core;
    reply__init(reply);
    store->apply_work += machine_execute(core->keyspace, request, index, &store->scratch, reply);
    sessions_record(&store->sessions, request, reply);
    /* Only the leader that committed it records the effect, even if it has stepped down since. */
    if (store->raft->role == RAFT_LEADER || index <= store->raft->led_through) {
        struct caller caller = {.client = request->client, .sequence = request->sequence};
        core->port->took_effect(core->driver, &caller, STORE__RAFT, reply);
    }
}

/* Returns whether `reply` ends the operation. */
static bool apply_write(struct raft_store *store, const Request *request, uint64_t index,
                        Reply *reply)
{
    enum session_verdict verdict = sessions_check(&store->sessions, request, reply);
    if (verdict == SESSION_REPEATED && PLANTED(NO_DEDUPLICATION)) verdict = SESSION_NEW;
    switch (verdict) {
    case SESSION_NEW: execute_write(store, request, index, reply); return true;
    case SESSION_EARLY: return false; /* Both come again, in order. */
    case SESSION_REPEATED:
        store->core->stats[STAT_RETRY_DEDUPLICATED]++;
        if (!request->return_previous) return true; /* A session keeps no values. */
        break;
    case SESSION_SETTLED:
    case SESSION_EXPIRED: break;
    }
    reply__init(reply);
    reply->outcome = OUTCOME__UNKNOWN;
    reply->message = "the write may have run before, and its result is no longer kept";
    return true;
}

static const Request *decode(const struct log_entry *entry, struct arena *arena)
{
    return entry->kind == ENTRY_KIND__COMMAND ? decode_command(entry->data, arena) : NULL;
}

static void decode_ahead(struct raft_store *store)
{
    const struct raft *raft = store->raft;
    struct decoded_entries *decoded = &store->decoded;
    struct prefetch keys;
    prefetch_init(&keys, store->core->keyspace);
    arena_reset(&decoded->arena);
    decoded->first = raft->last_applied + 1;
    decoded->count = 0;
    while (decoded->count < min_u64(PREFETCH_KEYS_MAX, raft->commit_index - raft->last_applied) &&
           decoded->arena.allocated < DECODED_SIZE_FULL) {
        const struct cached_entry *next = raft_log_get(&raft->log, decoded->first + decoded->count);
        const Request *request = decode(&next->entry, &decoded->arena);
        decoded->requests[decoded->count++] = request;
        if (request != NULL) prefetch_add(&keys, STORE__RAFT, bytes_of_field(request->key));
    }
    prefetch_flush(&keys);
}

static void apply_command(struct raft_store *store, const Request *request, struct bytes data,
                          uint64_t index)
{
    struct waiter *waiter = id_map_get(&store->commands, request->client, request->sequence);
    Reply reply = REPLY__INIT;
    if (!action_is_read(request->action)) {
        if (!apply_write(store, request, index, &reply)) return;
    } else if (waiter != NULL) {
        /* An entry from an earlier attempt is older than this one's arrival: too old to read at. */
        if (!bytes_equal(data, bytes_of(waiter->data, waiter->size))) return;
        store->apply_work +=
            machine_execute(store->core->keyspace, request, index, &store->scratch, &reply);
    }
    if (waiter == NULL) return;
    store->core->port->reply(store->core->driver, &waiter->caller, &reply);
    forget(store, waiter);
}

static bool is_understood(const struct log_entry *entry, const Request *request)
{
    switch (entry->kind) {
    case ENTRY_KIND__COMMAND: return request != NULL;
    case ENTRY_KIND__NO_OP:
    case ENTRY_KIND__MEMBERSHIP:
    case ENTRY_KIND__HASH_STATE: return true;
    case ANY_UNKNOWN(ENTRY_KIND): break;
    }
    return false;
}

static bool knows_level(const struct raft_store *store)
{
    return store->raft->applied_members.feature_level <= store->core->settings.feature_level_known;
}

/* At the first feature level every replica skips an entry that it does not understand, as release
 * 0.1.0 does. Above it others may have applied the entry, and skipping would split the replicas. */
static bool apply_entry(struct raft_store *store, const struct log_entry *entry,
                        const Request *request)
{
    uint64_t index = store->raft->last_applied + 1;
    uint64_t raised_at = store->raft->applied_members.first_raised_at;
    bool may_skip = raised_at == 0 || index < raised_at;
    if (!knows_level(store) || (!may_skip && !is_understood(entry, request))) {
        store->unreadable_index = index;
        return false;
    }
    if (request != NULL) apply_command(store, request, entry->data, index);
    arena_reset(&store->scratch);
    raft_entry_applied(store->raft, entry);
    return true;
}

bool raft_store_check_level(const struct raft_store *store, struct error *error)
{
    if (!knows_level(store))
        return error_set(error,
                         "the cluster is at feature level %u, and Lightcone %s knows only up to "
                         "level %u: run a later release",
                         store->raft->applied_members.feature_level, LIGHTCONE_VERSION,
                         store->core->settings.feature_level_known);
    return store->unreadable_index == 0 ||
           error_set(error,
                     "Lightcone %s cannot read log entry %" PRIu64
                     ", and stops so as not to differ "
                     "from the other replicas: run the release that they run",
                     LIGHTCONE_VERSION, store->unreadable_index);
}

bool raft_store_apply_next(struct raft_store *store)
{
    const struct raft *raft = store->raft;
    if (raft->last_applied == raft->commit_index || raft->installing_snapshot ||
        store->hash_wanted != 0 || is_spent(store, store->apply_work))
        return false;
    uint64_t index = raft->last_applied + 1;
    if (index >= store->decoded.first + store->decoded.count) decode_ahead(store);
    REQUIRE(index >= store->decoded.first && index - store->decoded.first < store->decoded.count);
    const struct log_entry *entry = &raft_log_get(&raft->log, index)->entry;
    store->apply_work += KEY_WORK + entry->data.size;
    switch (entry->kind) {
    case ENTRY_KIND__HASH_STATE:
        if (entry->data.size == 8) store->hash_wanted = load_u64(entry->data.data);
        break;
    case ENTRY_KIND__COMMAND:    /* It is decoded already. */
    case ENTRY_KIND__MEMBERSHIP: /* Raft applies it. */
    case ENTRY_KIND__NO_OP:
    case ANY_UNKNOWN(ENTRY_KIND): break;
    }
    return apply_entry(store, entry, store->decoded.requests[index - store->decoded.first]);
}

bool raft_store_replay(struct raft_store *store, const struct log_entry *entry)
{
    REQUIRE(store->raft->last_applied < store->raft->log.cached);
    bool is_applied = apply_entry(store, entry, decode(entry, &store->scratch));
    store->apply_work = 0;
    return is_applied;
}

/* Puts `sent` back in front of `waiting`, keeping the order of both. */
static void requeue(struct list *sent, struct list *waiting)
{
    while (!list_is_empty(sent)) {
        struct list *newest = sent->previous;
        list_remove(newest);
        list_append(waiting->next, newest);
    }
}

static void start_over(struct raft_store *store)
{
    requeue(&store->sent, &store->unsent);
    requeue(&store->sent_reads, &store->unsent_reads);
}

/* Whether a large write has an earlier copy that will answer it, or may have: one that another
 * replica passed on can still be on its way here from the leader. */
static bool awaits_earlier_copy(const struct raft_store *store, const struct waiter *waiter)
{
    const struct core *core = store->core;
    if ((!waiter->is_retry && waiter->times_sent == 0) || !waiter->writes ||
        !core_is_large(core, waiter->size))
        return false;
    return (waiter->times_sent == 0 && core->health[store->raft->leader].is_in_transit) ||
           pending_writes_include(store->raft, waiter->caller.client, waiter->caller.sequence);
}

static void send_commands(struct raft_store *store)
{
    struct core *core = store->core;
    while (!list_is_empty(&store->unsent) && raft_can_propose(store->raft)) {
        struct bytes commands[COMMANDS_PER_PROPOSAL_MAX];
        size_t count = 0;
        size_t size = 0;
        LIST_FOR_EACH (link, &store->unsent) {
            struct waiter *waiter = waiter_at(link);
            REQUIRE(waiter->is_command);
            if (!awaits_earlier_copy(store, waiter)) {
                commands[count++] = bytes_of(waiter->data, waiter->size);
                size += waiter->size;
                core->stats[STAT_FORWARD_REPEATED] += waiter->times_sent > 0;
            }
            waiter->times_sent++;
            waiter->sent_ms = core->now_ms;
            move_to(&store->sent, waiter);
            if (count == COUNT_OF(commands) || size >= core->settings.message_size_max) break;
        }
        if (count > 0) raft_propose(store->raft, commands, count);
    }
}

/* One request covers the reads that are waiting now. A read that arrives later needs its own. */
static void request_read_index(struct raft_store *store)
{
    if (list_is_empty(&store->unsent_reads)) return;
    uint64_t read_id = core_new_id(store->core);
    if (!raft_request_read_index(store->raft, read_id)) return;
    LIST_FOR_EACH (link, &store->unsent_reads) {
        waiter_at(link)->read_id = read_id;
        waiter_at(link)->sent_ms = store->core->now_ms;
        move_to(&store->sent_reads, waiter_at(link));
    }
}

static void confirm_reads(struct raft_store *store)
{
    LIST_FOR_EACH (link, &store->sent_reads) {
        if (waiter_at(link)->read_id > store->raft->confirmed_read_id) break;
        waiter_at(link)->read_index = store->raft->read_index;
        move_to(&store->confirmed_reads, waiter_at(link));
    }
}

/* Returns how many reads it looked at. */
static size_t prefetch_reads(struct raft_store *store, struct list *queue)
{
    struct prefetch keys;
    prefetch_init(&keys, store->core->keyspace);
    size_t read_count = 0;
    LIST_FOR_EACH (link, queue) {
        const struct waiter *waiter = waiter_at(link);
        if (waiter->is_plain_get)
            prefetch_add(&keys, STORE__RAFT, bytes_of(waiter->data, waiter->size));
        if (++read_count == PREFETCH_KEYS_MAX) break;
    }
    prefetch_flush(&keys);
    return read_count;
}

static void serve_reads(struct raft_store *store, struct list *queue)
{
    size_t expected = 0;
    LIST_FOR_EACH (link, queue) {
        struct waiter *waiter = waiter_at(link);
        /* Step 4 of ReadIndex (6.4). */
        if (waiter->read_index > store->raft->last_applied) break;
        if (is_spent(store, store->read_work)) {
            store->has_work = true;
            break;
        }
        if (expected == 0) expected = prefetch_reads(store, queue);
        expected--;
        struct bytes data = bytes_of(waiter->data, waiter->size);
        Request get = REQUEST__INIT;
        get.key = field_of_bytes(data);
        const Request *request = waiter->is_plain_get
                                     ? &get
                                     : message_unpack(&request__descriptor, data, &store->scratch);
        REQUIRE(request != NULL);
        answer_read(store, &waiter->caller, request);
        forget(store, waiter);
    }
}

void raft_store_flush(struct raft_store *store)
{
    if (store->term != store->core->hard_state.term || store->leader != store->raft->leader) {
        store->term = store->core->hard_state.term;
        store->leader = store->raft->leader;
        start_over(store);
    }
    send_commands(store);
    request_read_index(store);
    raft_flush(store->raft);
    confirm_reads(store);
    store->has_work = is_spent(store, store->apply_work);
    store->apply_work = 0;
    struct list *queues[] = {&store->confirmed_reads, &store->local_reads};
    for (size_t i = 0; i < COUNT_OF(queues); i++) { /* A slice each, so that neither starves. */
        store->read_work = 0;
        serve_reads(store, queues[i]);
    }
}

static void expire(struct raft_store *store, struct list *queue)
{
    LIST_FOR_EACH (link, queue) {
        struct waiter *waiter = waiter_at(link);
        if (!core_deadline_has_passed(store->core, waiter->deadline)) continue;
        if (waiter->writes && waiter->times_sent > 0) {
            core_decline(store->core, &waiter->caller, OUTCOME__UNKNOWN,
                         "the write went to a leader, and was not seen to commit in time");
        } else {
            core_decline(store->core, &waiter->caller, OUTCOME__UNAVAILABLE,
                         store->raft->leader == 0 ? NO_LEADER_MESSAGE
                                                  : "the leader did not answer in time");
        }
        forget(store, waiter);
    }
}

static bool is_overdue(const struct raft_store *store, struct list *queue)
{
    const struct core *core = store->core;
    return !list_is_empty(queue) &&
           core_is_overdue(core, store->leader, waiter_at(queue->next)->sent_ms,
                           2 * core->settings.election_timeout_ms);
}

void raft_store_tick(struct raft_store *store)
{
    /* A leader that is busy, or is handing over, drops what followers send it. */
    if (store->raft->role != RAFT_LEADER) {
        if (is_overdue(store, &store->sent)) requeue(&store->sent, &store->unsent);
        if (is_overdue(store, &store->sent_reads))
            requeue(&store->sent_reads, &store->unsent_reads);
    }

    expire(store, &store->unsent);
    expire(store, &store->sent);
    expire(store, &store->unsent_reads);
    expire(store, &store->sent_reads);
    expire(store, &store->confirmed_reads);
    expire(store, &store->local_reads);
}

void raft_store_link_changed(struct raft_store *store, uint32_t peer)
{
    if (peer == store->leader) start_over(store);
}

void raft_store_peer_recovered(struct raft_store *store, uint32_t peer)
{
    if (peer == store->leader) requeue(&store->sent, &store->unsent);
}

void raft_store_reload(struct raft_store *store)
{
    sessions_free(&store->sessions);
    sessions_load(&store->sessions, store->core, store->raft->last_applied);
    start_over(store);
}
