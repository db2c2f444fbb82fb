#include "server/core/machine/pending_writes.h"
#include "server/core/machine/store_internal.h"

#include <stdlib.h>

#define COMMANDS_PER_PROPOSAL_MAX 1024

/* An unreadable entry would stop every replica, so none gets into the log. */
static bool takes_forward(void *owner, uint32_t from, struct bytes command)
{
    struct raft_store *store = owner;
    if (pending_writes_include_forward(store->raft, from, command)) return false;
    const Request *request = apply_decode(command, &store->scratch);
    bool is_readable = request != NULL && (!request->is_upkeep || PLANTED(DEPOSED_EXPIRY)) &&
                       request_feature(request).level <= store->raft->members.feature_level;
    bool is_held = is_readable && holds_take(store, request->client, request->sequence,
                                             hold_role_of(request), command);
    arena_reset(&store->scratch);
    upkeep_expire_leases(store); /* Ahead of the command, which must not find their keys. */
    return is_readable && !is_held;
}

static void load(struct raft_store *store)
{
    sessions_load(&store->sessions, store->core, store->raft->last_applied);
    leases_load(&store->machine.leases, store->core);
}

static void unload(struct raft_store *store)
{
    sessions_free(&store->sessions);
    leases_free(&store->machine.leases);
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
    list_init(&store->long_reads);
    store->machine.keyspace = core->keyspace;
    upkeep_init(store);
    holds_init(&store->holds);
    watches_init(&store->watches, core, raft);
    load(store);
}

void waiter_forget(struct raft_store *store, struct waiter *waiter)
{
    if (waiter->is_command)
        id_map_remove(&store->commands, waiter->caller.client, waiter->caller.sequence);
    core_remove_pending(store->core, waiter->size);
    if (waiter->long_read != NULL) reads_end_long(store, waiter);
    list_remove(&waiter->link);
    free(waiter);
}

void raft_store_free(struct raft_store *store)
{
    struct list *queues[] = {
        &store->unsent,          &store->sent,        &store->unsent_reads, &store->sent_reads,
        &store->confirmed_reads, &store->local_reads, &store->long_reads};
    for (size_t i = 0; i < COUNT_OF(queues); i++) {
        LIST_FOR_EACH (link, queues[i]) waiter_forget(store, waiter_at(link));
    }
    id_map_free(&store->commands);
    execution_abandon(&store->applying.run);
    unload(store);
    upkeep_free(store);
    holds_clear(&store->holds);
    watches_free(&store->watches);
    arena_free(&store->applying.arena);
    arena_free(&store->scratch);
    arena_free(&store->decoded.arena);
}

static enum waiter_form form_of_read(const Request *request)
{
    if (request->action == ACTION__GET) return FORM_KEY_OF_GET;
    const Step *step =
        request->action == ACTION__READ_TXN && request->n_steps == 1 ? request->steps[0] : NULL;
    bool is_one_key = step != NULL && step->kind == STEP_KIND__RANGE_STEP &&
                      step->range_end.len == 0 && step->options == NULL;
    return is_one_key ? FORM_KEY_OF_RANGE : FORM_PACKED;
}

static void enqueue(struct raft_store *store, const struct caller *caller, const Request *request,
                    enum read_path path)
{
    bool writes = !action_is_read(request->action);
    bool is_command = writes || path == READ_THROUGH_LOG;
    enum waiter_form form = is_command ? FORM_PACKED : form_of_read(request);
    struct bytes key =
        bytes_of_field(form == FORM_KEY_OF_RANGE ? request->steps[0]->key : request->key);
    size_t size = form == FORM_PACKED ? request__get_packed_size(request) : key.size;
    struct waiter *waiter = allocate(sizeof *waiter + size);
    *waiter = (struct waiter){
        .caller = *caller,
        .deadline = core_deadline(store->core, request->timeout_ms),
        .is_retry = request->attempt > 0,
        .is_command = is_command,
        .writes = writes,
        .hold_role = hold_role_of(request),
        .form = form,
        .size = size,
    };
    if (form == FORM_PACKED) {
        request__pack(request, waiter->data);
    } else {
        bytes_copy_to(waiter->data, key);
    }
    core_add_pending(store->core, size);
    struct list *reads = path == READ_AT_ONCE ? &store->local_reads : &store->unsent_reads;
    list_append(is_command ? &store->unsent : reads, &waiter->link);
    if (is_command) id_map_put(&store->commands, caller->client, caller->sequence, waiter);
}

/* A large write whose client lost patience need not go through the log again to get its result. */
static bool find_result(const struct raft_store *store, const Request *request, Reply *result)
{
    bool is_kept_whole = action_has_values(request->action) || request->action == ACTION__INCR;
    return request->attempt > 0 && is_kept_whole && !request->return_previous &&
           !PLANTED(NO_DEDUPLICATION) &&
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
    if (action_is_for_watch(request->action)) {
        watches_submit(&store->watches, caller, request);
        return;
    }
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
    enum read_path path = reads_choose_path(store, request->consistency);
    if (path == READ_AT_ONCE && reads_answer_at_once(store, caller, request)) return;
    if (path != READ_AT_ONCE && raft_is_left_behind(store->raft)) {
        core_decline_for_own_disk(core, caller);
        return;
    }
    if (!action_is_read(request->action) && store_shuts_out(store, request)) {
        core_decline(core, caller, OUTCOME__UNAVAILABLE, IMPORTING_MESSAGE);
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
            struct bytes command = bytes_of(waiter->data, waiter->size);
            if (!awaits_earlier_copy(store, waiter) &&
                !holds_take(store, waiter->caller.client, waiter->caller.sequence,
                            waiter->hold_role, command)) {
                commands[count++] = command;
                size += waiter->size;
                core->stats[STAT_FORWARD_REPEATED] += waiter->times_sent > 0;
            }
            waiter->times_sent++;
            waiter->sent_ms = core->now_ms;
            waiter_move(&store->sent, waiter);
            if (count == COUNT_OF(commands) || size >= core->settings.message_size_max) break;
        }
        if (count > 0) raft_propose(store->raft, commands, count);
    }
}

void raft_store_flush(struct raft_store *store)
{
    if (store->term != store->core->hard_state.term || store->leader != store->raft->leader) {
        store->term = store->core->hard_state.term;
        store->leader = store->raft->leader;
        start_over(store);
    }
    upkeep_expire_leases(store);
    send_commands(store);
    holds_flush(store);
    reads_request_index(store);
    raft_flush(store->raft);
    store->has_work = slice_is_spent(store, store->apply_work) || upkeep_has_work(store);
    store->apply_work = 0;
    reads_serve(store);
    store->has_work |= watches_flush(&store->watches);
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
        waiter_forget(store, waiter);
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
    expire(store, &store->long_reads);
    upkeep_tick(store);
    watches_tick(&store->watches);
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
    REQUIRE(!store->raft->is_mid_entry);
    reads_restart_all_long(store);
    upkeep_give_up(store);
    unload(store);
    load(store);
    start_over(store);
}

uint64_t raft_store_revision(const struct raft_store *store)
{
    return store->core->keyspace->revisions->current;
}
