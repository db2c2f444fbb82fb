#include "tests/sim/check/following.h"

#include "tests/sim/world/memory_disk.h"
#include "tracer/audit/follow/follower.h"

#include <inttypes.h>
#include <stdlib.h>

#define ROUND_MS 400
#define SILENT_AFTER_MS 1000
#define ROUNDS_TO_GROW 12 /* On average, for a replica that is never silent. */
#define ROUNDS_TO_SETTLE 12
#define STEPS_PER_ROUND_MAX 10000

struct stage {
    struct random random;
    struct follower_time time;

    struct trace_set whole;
    struct {
        size_t size;
        bool is_removed;
    } * shown; /* Of each of those files. */
    bool is_pruned;
    unsigned silent_rounds[REPLICA_ID_MAX + 1];

    struct memory_disk disk;
    struct follower_options options;
    struct follower_host host;
    struct follower *follower;
};

struct conclusion {
    enum verdict verdict;
    uint64_t operations;
    /* A plain audit leaves out a stale answer that no client got. A strict follower cannot wait to
     * learn that, and rightly blames the replica that gave it. */
    bool passes_over_answer;
};

static bool add_file(void *traces, const char *name, struct bytes contents, struct error *error)
{
    return contents.size < TRACE_START_SIZE || trace_set_add_bytes(traces, name, contents, error);
}

static bool rescan(void *context, struct trace_set *traces, struct error *error)
{
    const struct stage *stage = context;
    trace_set_free(traces);
    *traces = (struct trace_set){.is_pruned = stage->is_pruned};
    for (size_t i = 0; i < stage->whole.count; i++) {
        const struct trace_file *file = &stage->whole.files[i];
        struct bytes shown = bytes_of(file->memory.data, stage->shown[i].size);
        if (!stage->shown[i].is_removed && !add_file(traces, file->name, shown, error))
            return false;
    }
    return traces->count == 0 || trace_set_select(traces, 0, error);
}

static void sync_file(void *context, const struct trace_file *file)
{
    (void)context;
    (void)file;
}

static bool is_old(void *context, const struct trace_file *file)
{
    (void)context;
    (void)file;
    return true;
}

static bool remove_file(void *context, const struct trace_file *file, struct error *error)
{
    (void)error;
    struct stage *stage = context;
    for (size_t i = 0; i < stage->whole.count; i++)
        stage->shown[i].is_removed |= stage->whole.files[i].memory.data == file->memory.data;
    stage->is_pruned = true;
    return true;
}

/* Returns whether the replica has more to show. Its files are `first` to before `end`. */
static bool grow_replica(struct stage *stage, size_t first, size_t end)
{
    const struct trace_file *files = stage->whole.files;
    unsigned *silent_rounds = &stage->silent_rounds[files[first].stream.replica];
    if (*silent_rounds == 0 && one_in(&stage->random, 12))
        *silent_rounds = random_between(&stage->random, 2, 10);
    size_t total = 0, shown = 0;
    for (size_t i = first; i < end; i++) total += files[i].memory.size;
    size_t growth = 1 + random_below(&stage->random, 2 * total / ROUNDS_TO_GROW);
    if (*silent_rounds > 0) {
        --*silent_rounds;
        growth = 0;
    }
    for (size_t i = first; i < end; i++) {
        size_t size = min_u64(growth, files[i].memory.size - stage->shown[i].size);
        stage->shown[i].size += size;
        growth -= size;
        shown += stage->shown[i].size;
    }
    return shown < total;
}

static bool grow(struct stage *stage)
{
    const struct trace_set *whole = &stage->whole;
    bool has_more = false;
    for (size_t first = 0, end; first < whole->count; first = end) {
        end = trace_set_seek(whole, whole->files[first].stream.replica + 1, 0, 0);
        has_more |= grow_replica(stage, first, end);
    }
    return has_more;
}

/* The disk fails from some write on, which is a process that dies in the middle of a save. */
static bool restart(struct stage *stage, struct error *why)
{
    if (one_in(&stage->random, 2)) {
        stage->disk.fails_after = random_below(&stage->random, 12);
        stage->disk.is_interrupted = true;
        follower_save(stage->follower, &(struct error){0});
    }
    follower_close(stage->follower);
    if (one_in(&stage->random, 2)) memory_disk_lose_power(&stage->disk);
    memory_disk_repair(&stage->disk);
    stage->follower = follower_open(&stage->options, &stage->host, stage->time, why);
    return stage->follower != NULL;
}

static bool play_round(struct stage *stage, struct error *why)
{
    stage->time.now_ms += ROUND_MS;
    stage->time.wall_ms += ROUND_MS;
    for (size_t steps = 0; steps < STEPS_PER_ROUND_MAX; steps++) {
        enum follower_pace pace = follower_step(stage->follower, stage->time, why);
        if (pace != FOLLOWER_BUSY) return pace == FOLLOWER_IDLE;
        if (one_in(&stage->random, 16) && !restart(stage, why)) return false;
    }
    return error_set(why, "it never catches up");
}

static bool play(struct stage *stage, struct error *why)
{
    stage->follower = follower_open(&stage->options, &stage->host, stage->time, why);
    if (stage->follower == NULL) return false;
    for (bool has_more = true; has_more;) {
        has_more = grow(stage);
        if (!play_round(stage, why) || (one_in(&stage->random, 10) && !restart(stage, why)))
            return false;
    }
    /* Until no restart has come between the last growth and the silence that follows it. */
    for (size_t round = 0; round < ROUNDS_TO_SETTLE; round++) {
        if (!play_round(stage, why)) return false;
    }
    return true;
}

static bool is_weak_read(const struct trace_request *request)
{
    return action_is_read(request->action) &&
           (request->store == STORE__QUORUM || request->consistency == CONSISTENCY__STALE ||
            request->consistency == CONSISTENCY__LEASE);
}

/* Whether a read that promises less was answered at two positions. Its client got one at most. */
static bool has_superseded_answer(const struct trace_set *traces)
{
    struct merge *merge = merge_create(traces, (struct merge_options){0}, NULL);
    struct id_map positions = {0};
    struct arena arena = {0};
    uint64_t peers[REPLICA_ID_MAX + 1] = {0};
    bool is_found = false;
    for (const struct merge_step *step;
         (step = merge_next(merge))->kind != MERGE_END && step->kind != MERGE_FAILED;) {
        const struct record *record = step->record;
        if (record == NULL) continue;
        uint64_t *client = &peers[step->replica], *position;
        if (record->kind == RECORD_SEND || record->kind == RECORD_RECEIVE) {
            *client = record->message.peer;
        } else if (record->kind == RECORD_REQUEST && is_weak_read(&record->request) &&
                   id_map_get(&positions, *client, record->request.sequence) == NULL) {
            *(position = arena_allocate(&arena, sizeof *position)) = UINT64_MAX;
            id_map_put(&positions, *client, record->request.sequence, position);
        } else if (record->kind == RECORD_REPLY && outcome_is_result(record->reply.outcome) &&
                   (position = id_map_get(&positions, *client, record->reply.sequence)) != NULL) {
            is_found |= *position != UINT64_MAX && *position != record->reply.position;
            *position = record->reply.position;
        }
    }
    id_map_free(&positions);
    arena_free(&arena);
    merge_destroy(merge);
    return is_found;
}

static struct conclusion audit_plainly(const struct stage *stage)
{
    const struct terms *terms = &stage->options.terms;
    const struct driver_options options = {.check.is_as_promised = !terms->is_strict,
                                           .required = terms->required};
    struct driver *driver = driver_create(&stage->whole, &options, NULL);
    while (driver_advance(driver, SIZE_MAX) == DRIVER_BUSY) continue;
    struct driver_report report;
    driver_report(driver, &report);
    const struct judgement *whole = &report.findings.whole;
    struct conclusion conclusion = {whole->levels[terms->required],
                                    whole->completed_count + whole->pending_count,
                                    terms->is_strict && has_superseded_answer(&stage->whole)};
    driver_report_free(&report);
    driver_destroy(driver);
    return conclusion;
}

static bool compare(const struct follower_status *status, struct conclusion plain,
                    enum trace_edition edition, struct error *why)
{
    if (plain.verdict == VERDICT_HOLDS && status->totals[ALARM_VIOLATION] > 0) {
        if (!plain.passes_over_answer) return error_set(why, "it raised a false violation");
        plain.verdict = VERDICT_VIOLATED;
    }
    /* Where a trace ends early, a plain audit stops and a follower goes on. */
    if (edition == TRACE_AS_SURVIVED) return true;
    if (plain.verdict == VERDICT_HOLDS && status->totals[ALARM_HOLE] > 0)
        return error_set(why, "it raised a false hole");
    if (status->verdict == plain.verdict && status->operations == plain.operations) return true;
    return error_set(why, "%s for %" PRIu64 " operations, but a plain audit has %s for %" PRIu64,
                     verdict_name(status->verdict), status->operations, verdict_name(plain.verdict),
                     plain.operations);
}

static bool load(struct trace_set *traces, const struct world *world, enum trace_edition edition,
                 struct error *why)
{
    trace_set_free(traces);
    *traces = (struct trace_set){0};
    return traces_visit(world, edition, add_file, traces, why) &&
           (traces->count == 0 || trace_set_select(traces, 0, why));
}

bool follow_world(const struct world *world, enum trace_edition edition, uint64_t seed,
                  struct buffer *report, struct error *why)
{
    struct stage *stage = allocate_zeroed(1, sizeof *stage);
    stage->random.state = seed;
    stage->time = (struct follower_time){1000000, 1000000};
    memory_disk_init(&stage->disk, "follower", &stage->random);
    stage->options = (struct follower_options){
        .terms = {.required = LEVEL_R3, .is_strict = one_in(&stage->random, 3)},
        .silent_after_ms = SILENT_AFTER_MS,
        .rewind_limit_ms = UINT32_MAX,
        .prunes = one_in(&stage->random, 2)};
    stage->host = (struct follower_host){
        stage, rescan, sync_file, is_old, remove_file, &stage->disk.disk, "state", true, seed};
    bool ok = load(&stage->whole, world, TRACE_WHOLE, why);
    struct conclusion plain = ok ? audit_plainly(stage) : (struct conclusion){0};
    ok = ok && load(&stage->whole, world, edition, why);
    stage->shown = allocate_zeroed(stage->whole.count, sizeof *stage->shown);
    ok = ok && play(stage, why) && compare(follower_status(stage->follower), plain, edition, why);
    if (report != NULL && stage->follower != NULL)
        status_put_json(follower_status(stage->follower), stage->time.now_ms, report);
    if (!ok) error_wrap(why, "a %sfollower", stage->options.terms.is_strict ? "strict " : "");
    follower_close(stage->follower);
    memory_disk_free(&stage->disk);
    trace_set_free(&stage->whole);
    free(stage->shown);
    free(stage);
    return ok;
}
