#include "server/node/space/space.h"

#include "proto/support/log.h"
#include "server/node/space/budget.h"
#include "server/node/space/reserve.h"

#include <stdlib.h>

/* The need of checkpoints is remembered for one to two of these, which spans several. */
#define NEED_PERIOD_ELECTIONS 30
#define TOTAL_PERIODS_PER_ELECTION 4

/* In parts of a unit: what the reserve keeps for starts, and what it gives to each. */
#define START_SHARE 8
#define ONE_START_SHARE 32

/* A level is left only this far beyond its mark, so that it does not flap. */
#define HYSTERESIS_SHARE 8

/* The highest value in this period and in the one before. */
struct peak {
    uint64_t values[2];
    uint64_t period_ends_ms;
};

struct space {
    struct runtime *runtime;
    struct cores *cores;
    struct persistence *persistence;
    struct reserve reserve;

    struct disk_space volume;
    bool spool_is_apart; /* On a volume of its own. */
    struct space_usage usage;
    struct space_budget budget;
    struct peak totals, needs;
    uint64_t written_size; /* Since the volume was measured. */
    uint64_t released_ms;
    /* Since when the log, or any file at all, has been refused space without a break; or 0. */
    uint64_t log_refused_ms, refused_ms;
};

static uint64_t peak_update(struct peak *peak, uint64_t value, uint64_t now_ms, uint64_t period_ms)
{
    if (now_ms >= peak->period_ends_ms)
        *peak = (struct peak){{0, peak->values[0]}, now_ms + period_ms};
    peak->values[0] = max_u64(peak->values[0], value);
    return max_u64(peak->values[0], peak->values[1]);
}

struct space *space_open(struct runtime *runtime, struct cores *cores,
                         struct persistence *persistence)
{
    struct space *space = allocate_zeroed(1, sizeof *space);
    space->runtime = runtime;
    space->cores = cores;
    space->persistence = persistence;
    return space;
}

void space_close(struct space *space)
{
    reserve_close(&space->reserve);
    free(space);
}

void space_prepare(struct space *space)
{
    struct runtime *runtime = space->runtime;
    const struct host *host = runtime->host;
    struct disk_space volume = disk_measure(host->data_disk);
    if (runtime->config.reserve_size == 0 || volume.capacity == 0) return;
    space->volume = volume;
    space->spool_is_apart =
        host->spool_disk != NULL && disk_measure(host->spool_disk).volume != volume.volume;
    uint64_t unit = budget_unit(runtime->config.reserve_size, volume.capacity);
    struct space_usage usage = {.unit = unit, .total = volume.free};
    persistence_limit_log(space->persistence, budget_divide(&usage).log_size);
    reserve_open(&space->reserve, runtime);
}

/* Whatever the volume says is free, since a quota does not show there. */
bool space_release_for_start(struct space *space, struct error *error)
{
    struct reserve *reserve = &space->reserve;
    uint64_t unit = budget_unit(space->runtime->config.reserve_size, space->volume.capacity);
    uint64_t released = min_u64(reserve->size, unit / ONE_START_SHARE);
    return released == 0 || reserve_resize_now(reserve, reserve->size - released, error);
}

static bool storage_lacks_room(const struct space *space)
{
    return persistence_log_lacks_room(space->persistence) ||
           persistence_checkpoint_lacks_room(space->persistence);
}

static void note_refusals(struct space *space)
{
    uint64_t now_ms = runtime_now_ms(space->runtime);
    if (!persistence_log_lacks_room(space->persistence)) {
        space->log_refused_ms = 0;
    } else if (space->log_refused_ms == 0) {
        space->log_refused_ms = now_ms;
    }
    if (storage_lacks_room(space) || space->reserve.was_refused) {
        if (space->refused_ms == 0) space->refused_ms = now_ms;
    } else if (!space->reserve.job.is_out) {
        space->refused_ms = 0;
    }
}

/* One refusal means little: the work is tried again after trace and reserve have made way. */
static bool has_lasted(const struct space *space, uint64_t since_ms, uint64_t retry_ms)
{
    return since_ms != 0 && runtime_now_ms(space->runtime) - since_ms > 2 * retry_ms;
}

static uint64_t measure_total(const struct space *space, const struct space_usage *usage)
{
    /* A volume may refuse space that it shows as free: there are quotas, and inodes run out. */
    bool is_refusing =
        has_lasted(space, space->refused_ms, runtime_elections_ms(space->runtime, 1));
    uint64_t total = (is_refusing ? 0 : space->volume.free) + space->reserve.size +
                     usage->spool_size + usage->log_size + usage->state_size;
    /* A checkpoint's files count as the state's only when it ends, and until then as its need. */
    if (is_refusing || !persistence_is_checkpointing(space->persistence)) return total;
    return max_u64(total, min_u64(space->usage.total, total + usage->checkpoint_need));
}

static void measure(struct space *space)
{
    const struct runtime *runtime = space->runtime;
    const struct state *state = persistence_state(space->persistence);
    const struct raft *raft = &space->cores->raft;
    const struct spool *spool = space->spool_is_apart ? NULL : runtime->tracing.spool;
    struct disk_space volume = disk_measure(runtime->host->data_disk);
    if (volume.capacity != 0) space->volume = volume;
    struct space_usage usage = {
        .capacity = space->volume.capacity,
        .unit = budget_unit(runtime->config.reserve_size, space->volume.capacity),
        .state_size = state_disk_size(state),
        .garbage_size = storage_lacks_room(space) ? 0 : state_garbage_size(state),
        .log_size = wal_disk_size(persistence_log(space->persistence)),
        .spool_size = spool != NULL ? spool_disk_size(spool) : 0,
        .log_growth = persistence_log_growth(space->persistence),
        .checkpoint_need = state_checkpoint_need(state),
        .reclaim_need = state_reclaim_need(state),
    };
    if (space->cores->are_running)
        usage.checkpoint_need += raft_log_size_after(&raft->log, raft->last_applied);
    /* While the reserve changes, its size and the free space do not belong together. */
    usage.total = space->reserve.job.is_out ? space->usage.total : measure_total(space, &usage);

    uint64_t now_ms = runtime_now_ms(runtime);
    uint64_t election_ms = runtime_elections_ms(runtime, 1);
    usage.steady_total =
        peak_update(&space->totals, usage.total, now_ms, election_ms / TOTAL_PERIODS_PER_ELECTION);
    usage.peak_need = peak_update(&space->needs, usage.checkpoint_need, now_ms,
                                  NEED_PERIOD_ELECTIONS * election_ms);
    space->usage = usage;
}

static SpaceLevel find_level(const struct space *space, SpaceLevel before)
{
    if (has_lasted(space, space->log_refused_ms, space->runtime->core.settings.heartbeat_ms))
        return SPACE_LEVEL__EXHAUSTED;
    /* With a unit to spare, large writes and small ones are refused from the same moment on. */
    uint64_t full_mark = space->usage.unit;
    uint64_t low_mark = space->budget.low_mark;
    if (before >= SPACE_LEVEL__AT_RESERVE) full_mark += full_mark / HYSTERESIS_SHARE;
    if (before >= SPACE_LEVEL__LOW) low_mark += low_mark / HYSTERESIS_SHARE;
    if (space->budget.outlook < full_mark) return SPACE_LEVEL__AT_RESERVE;
    return space->budget.outlook < low_mark ? SPACE_LEVEL__LOW : SPACE_LEVEL__AMPLE;
}

static void log_level(const struct space *space, SpaceLevel before, SpaceLevel level)
{
    const char *path = space->runtime->host->data_disk->path;
    double outlook_mib = (double)space->budget.outlook / MIB;
    bool was_full = before >= SPACE_LEVEL__AT_RESERVE;
    if (level >= SPACE_LEVEL__AT_RESERVE) {
        if (!was_full)
            log_warning("the disk of %s is full: this replica refuses writes, and serves reads, "
                        "deletes and backups. Delete keys, or make room",
                        path);
    } else if (was_full) {
        log_info("the disk of %s has room for %.1f MiB of writes again", path, outlook_mib);
    } else if (level == SPACE_LEVEL__LOW) {
        log_warning("the disk of %s is running low: it has room for %.1f MiB of writes, and old "
                    "trace is dropped to keep that",
                    path, outlook_mib);
    } else if (before == SPACE_LEVEL__LOW) {
        log_info("the disk of %s is no longer low", path);
    }
}

/* What must be really free for the writes that are about to happen. */
static uint64_t working_space(const struct space *space)
{
    const struct wal *wal = persistence_log(space->persistence);
    const struct state *state = persistence_state(space->persistence);
    uint64_t size = 0;
    if (space->written_size > 0 || wal->is_wanted || wal->is_writing)
        size += space->usage.unit / 8 + wal->open.size + (wal->is_writing ? wal->write.size : 0);
    if (state_recent_size(state) > 0 || state->emptied_count > 0 ||
        persistence_is_checkpointing(space->persistence))
        size += state_checkpoint_need(state);
    return size;
}

/* Space that is released may be taken by whatever filled the volume, so it goes as late as it can.
 */
static void adjust_reserve(struct space *space)
{
    struct reserve *reserve = &space->reserve;
    if (reserve->job.is_out) return;
    uint64_t unit = space->usage.unit;
    uint64_t now_ms = runtime_now_ms(space->runtime);
    uint64_t free_size = space->volume.free;
    uint64_t working = working_space(space);
    uint64_t wanted = min_u64(space->budget.reserve_size, reserve->size);
    /* The failed work has been tried again since the last release, so what is free is no use. */
    uint64_t since_ms = max_u64(space->released_ms, space->refused_ms);
    if (storage_lacks_room(space) && space->refused_ms != 0 &&
        has_lasted(space, since_ms, runtime_elections_ms(space->runtime, 1)))
        free_size = 0;

    uint64_t kept_free = working + space->usage.checkpoint_need + unit / 2;
    if (free_size < working) {
        uint64_t releasable = reserve->size - min_u64(reserve->size, unit / START_SHARE);
        wanted = min_u64(wanted, reserve->size - min_u64(releasable, working - free_size));
        space->released_ms = now_ms;
    } else if (free_size >= kept_free + unit / START_SHARE && !storage_lacks_room(space)) {
        wanted = min_u64(space->budget.reserve_size, reserve->size + free_size - kept_free);
    }
    reserve_resize(reserve, wanted);
}

static void share_out(struct space *space)
{
    const struct space_budget *budget = &space->budget;
    uint64_t unit = space->usage.unit;
    persistence_limit_log(space->persistence, budget->log_size);
    struct spool *spool = space->runtime->tracing.spool;
    if (spool != NULL && !space->spool_is_apart) spool_set_limit(spool, budget->spool_size);

    /* Reclaim may count on the reserve, which is released once its copies are changes. */
    uint64_t room = space->volume.free;
    if (budget->is_short)
        room += min_u64(space->reserve.size,
                        space->usage.reclaim_need + space->usage.checkpoint_need + unit / 4);
    persistence_set_room(space->persistence, room - min_u64(room, unit / 4), budget->is_short);
}

/* The report of the voter that completes the best majority in reach. */
static struct space_report find_quorum(const struct space *space)
{
    const struct core *core = &space->runtime->core;
    const struct membership *members = &space->cores->raft.applied_members;
    struct space_report reports[MEMBERS_MAX];
    uint64_t offers[MEMBERS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < members->count; i++) {
        uint32_t id = members->members[i].id;
        if (members->members[i].learner || (id != core->self && !core->linked[id])) continue;
        struct space_report report = id == core->self ? core->space.own : core->health[id].space;
        uint64_t offer = report.level == SPACE_LEVEL__UNMEASURED ? UINT64_MAX
                         : space_is_full(report)                 ? 0
                                                                 : report.outlook;
        size_t at = count++;
        for (; at > 0 && offers[at - 1] < offer; at--) {
            offers[at] = offers[at - 1];
            reports[at] = reports[at - 1];
        }
        offers[at] = offer;
        reports[at] = report;
    }
    size_t majority = membership_majority(members);
    return count >= majority ? reports[majority - 1] : (struct space_report){0};
}

void space_tick(struct space *space)
{
    if (space->volume.capacity == 0) return;
    measure(space);
    space->budget = budget_divide(&space->usage);
    share_out(space);
    adjust_reserve(space);
    note_refusals(space);
    space->written_size = 0;

    struct core_space *told = &space->runtime->core.space;
    SpaceLevel level = find_level(space, told->own.level);
    if (level != told->own.level) log_level(space, told->own.level, level);
    told->own = (struct space_report){level, space->budget.outlook};
    told->room = space->budget.room;
    /* No write is admitted then, and those that are in the log hold up the deletes behind them. */
    told->replica_room =
        space_is_full(told->quorum) ? space->budget.last_room : space->budget.replica_room;
}

void space_advance(struct space *space)
{
    if (space->written_size > space->usage.unit / 4) space_tick(space);
    space->runtime->core.space.quorum = find_quorum(space);
}

void space_note_write(struct space *space, size_t size)
{
    struct core_space *told = &space->runtime->core.space;
    told->room -= min_u64(told->room, space_needed(size));
    told->replica_room -= min_u64(told->replica_room, space_needed(size));
    space->written_size += size;
}

struct space_stats space_stats(const struct space *space)
{
    return (struct space_stats){space->volume.capacity, space->volume.free, space->reserve.size};
}
