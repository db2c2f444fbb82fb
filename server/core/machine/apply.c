/* Applying committed entries, and answering the clients that wait for them.
 *
 * Each entry gets a whole slice, so only one that concerns very many keys takes several turns. The
 * state is then half changed, and `raft->is_mid_entry` keeps everything else from looking at it. */
#include "proto/support/cursor.h"
#include "server/core/machine/store_internal.h"

#include <inttypes.h>

#define DECODED_SIZE_FULL (64 * KIB)

const Request *apply_decode(struct bytes command, struct arena *arena)
{
    struct error invalid;
    const Request *request = message_unpack(&request__descriptor, command, arena);
    bool is_valid = request != NULL && request_validate(request, &invalid) &&
                    !action_is_for_watch(request->action);
    return is_valid ? request : NULL;
}

static const Request *decode(const struct log_entry *entry, struct arena *arena)
{
    return entry->kind == ENTRY_KIND__COMMAND ? apply_decode(entry->data, arena) : NULL;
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

static struct waiter *find_waiter(const struct raft_store *store, const Request *request,
                                  struct bytes data)
{
    struct waiter *waiter = id_map_get(&store->commands, request->client, request->sequence);
    /* An entry from an earlier attempt is older than this one's arrival: too old to read at. */
    bool is_too_old = waiter != NULL && action_is_read(request->action) &&
                      !bytes_equal(data, bytes_of(waiter->data, waiter->size));
    return is_too_old ? NULL : waiter;
}

enum course { COURSE_SKIP, COURSE_RUN, COURSE_UNKNOWN, COURSE_SHUT_OUT };

static enum course choose_course(struct raft_store *store, struct execution *run)
{
    const Request *request = run->request;
    enum course if_new = store_shuts_out(store, request) ? COURSE_SHUT_OUT : COURSE_RUN;
    if (action_is_read(request->action)) return run->skips_keys ? COURSE_SKIP : if_new;
    if (request->is_upkeep) return COURSE_RUN;
    Reply first = REPLY__INIT;
    switch (sessions_check(&store->sessions, request, &first)) {
    case SESSION_NEW: return if_new;
    case SESSION_EARLY: return COURSE_SKIP; /* Both come again, in order. */
    case SESSION_REPEATED:
        if (PLANTED(NO_DEDUPLICATION)) return COURSE_RUN;
        store->core->stats[STAT_RETRY_DEDUPLICATED]++;
        if (run->skips_keys) return COURSE_SKIP;
        if (request->return_previous) break; /* A session keeps no values. */
        *run->reply = first;
        run->is_repeat = true;
        return COURSE_RUN;
    case SESSION_SETTLED:
    case SESSION_EXPIRED: break;
    }
    return COURSE_UNKNOWN;
}

static void record_write(struct raft_store *store, const Request *request, Reply *reply)
{
    struct core *core = store->core;
    if (!request->is_upkeep) sessions_record(&store->sessions, request, reply);
    /* Only the leader that committed it records the effect, even if it has stepped down since. */
    if (store->raft->role == RAFT_LEADER || reply->position <= store->raft->led_through) {
        struct caller caller = {.origin = request->is_upkeep ? ORIGIN_UPKEEP : 0,
                                .client = request->client,
                                .sequence = request->sequence};
        core->port->took_effect(core->driver, &caller, STORE__RAFT, reply);
    }
    if (request->is_upkeep) upkeep_applied(store, request, reply);
    /* An import changes keys within a revision, so a read cannot stay where it began. */
    if (request->action == ACTION__IMPORT) reads_restart_all_long(store);
}

/* Returns whether it has finished. */
static bool apply_command(struct raft_store *store, const Request *request, struct bytes data,
                          size_t work_max)
{
    struct core *core = store->core;
    struct applying *applying = &store->applying;
    struct execution *run = &applying->run;
    struct waiter *waiter = find_waiter(store, request, data);
    enum course course = COURSE_RUN;
    if (!store->raft->is_mid_entry) {
        applying->reply = (Reply)REPLY__INIT;
        applying->reply.position = store->raft->last_applied + 1;
        *run = (struct execution){.machine = &store->machine,
                                  .request = request,
                                  .arena = &applying->arena,
                                  .reply = &applying->reply,
                                  .skips_keys = waiter == NULL};
        course = choose_course(store, run);
    }
    if (course == COURSE_RUN) {
        run->skips_keys = waiter == NULL;
        bool is_done = execution_continue(run, work_max);
        store->apply_work += run->work;
        if (!is_done) return false;
        if (!run->is_repeat && !action_is_read(request->action))
            record_write(store, request, run->reply);
        if (waiter != NULL) core->port->reply(core->driver, &waiter->caller, run->reply);
    } else if (course == COURSE_UNKNOWN && waiter != NULL) {
        core_decline(core, &waiter->caller, OUTCOME__UNKNOWN,
                     "the write may have run before, and its result is no longer kept");
    } else if (course == COURSE_SHUT_OUT && waiter != NULL) {
        /* Another copy of the write may follow the end of the import. */
        core_decline(core, &waiter->caller,
                     waiter->writes ? OUTCOME__UNKNOWN : OUTCOME__UNAVAILABLE, IMPORTING_MESSAGE);
    }
    if (course != COURSE_SKIP && waiter != NULL) waiter_forget(store, waiter);
    execution_abandon(run);
    arena_reset(&applying->arena);
    return true;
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

/* By the entry's index, since a replica that joins late knows the level ahead of its log. */
static bool is_above_first_level(const struct raft *raft, uint64_t index)
{
    uint64_t raised_at = raft->applied_members.first_raised_at;
    return raised_at != 0 && index >= raised_at;
}

static void finish_entry(struct raft_store *store, const struct log_entry *entry)
{
    struct revisions *revisions = store->core->keyspace->revisions;
    if (entry->term != store->applied_term) leases_begin_term(&store->machine.leases);
    store->applied_term = entry->term;
    raft_entry_applied(store->raft, entry);
    if (revisions->current == 0 && is_above_first_level(store->raft, store->raft->last_applied))
        revisions->begin(revisions);
}

/* At the first feature level every replica skips an entry that it does not understand, as release
 * 0.1.0 does. Above it others may have applied the entry, and skipping would split the replicas. */
static bool apply_entry(struct raft_store *store, const struct log_entry *entry,
                        const Request *request, size_t work_max)
{
    struct raft *raft = store->raft;
    uint64_t index = raft->last_applied + 1;
    if (request != NULL && raft_store_revision(store) == 0 &&
        request_feature(request).level > FEATURE_LEVEL_FIRST)
        request = NULL;
    if (!knows_level(store) ||
        (is_above_first_level(raft, index) && !is_understood(entry, request))) {
        store->unreadable_index = index;
        return false;
    }
    bool was_mid_entry = raft->is_mid_entry;
    raft->is_mid_entry = request != NULL && !apply_command(store, request, entry->data, work_max);
    /* After a long entry the turn ends too, so that what has waited for it gets its chance. */
    if (was_mid_entry || raft->is_mid_entry) store->apply_work += work_max;
    if (!raft->is_mid_entry) finish_entry(store, entry);
    return !raft->is_mid_entry;
}

bool raft_store_apply_next(struct raft_store *store)
{
    const struct raft *raft = store->raft;
    if (raft->last_applied == raft->commit_index || raft->installing_snapshot ||
        slice_is_spent(store, store->apply_work))
        return false;
    uint64_t index = raft->last_applied + 1;
    if (index >= store->decoded.first + store->decoded.count) decode_ahead(store);
    REQUIRE(index >= store->decoded.first && index - store->decoded.first < store->decoded.count);
    const struct log_entry *entry = &raft_log_get(&raft->log, index)->entry;
    const Request *request = store->decoded.requests[index - store->decoded.first];
    if (request != NULL && request->action == ACTION__COMPACT &&
        watches_hold_back(&store->watches, request->revision)) {
        store->apply_work += store->core->settings.slice_work_max;
        return false;
    }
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
    return apply_entry(store, entry, request, store->core->settings.slice_work_max);
}

bool raft_store_replay(struct raft_store *store, const struct log_entry *entry)
{
    REQUIRE(store->raft->last_applied < store->raft->log.cached);
    store->machine.leases.is_replaying = true;
    bool is_applied = apply_entry(store, entry, decode(entry, &store->scratch), SIZE_MAX);
    store->machine.leases.is_replaying = false;
    store->apply_work = 0;
    arena_reset(&store->scratch);
    return is_applied;
}
