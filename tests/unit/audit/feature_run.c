#include "tests/unit/audit/feature_run.h"

#include "tracer/record/detail.h"

#define TEXT(text) field_of_bytes(bytes_of_string(text))

struct feature_run {
    struct scene *scene;
    struct scene_client client;
    uint64_t position, revision, watch;
};

/* A request of NULL is a delivery to the watch. */
static void exchange(struct feature_run *run, const Request *request, Reply reply)
{
    struct buffer operands = {0}, results = {0};
    struct trace_request asked = {.sequence = run->watch};
    if (request != NULL) {
        detail_put_operands(&operands, request, 0);
        asked = (struct trace_request){.action = request->action,
                                       .key = bytes_of_field(request->key),
                                       .limit = ITEMS_MAX,
                                       .detail = buffer_bytes(&operands)};
        scene_request(run->scene, &run->client, 1, &asked, 1);
    }
    detail_put_results(&results, &reply);
    bool writes = !action_is_read(asked.action);
    struct trace_reply answer = {asked.sequence,
                                 .position = run->position += writes,
                                 .more = reply.more,
                                 .number = reply.number,
                                 .revision = run->revision,
                                 .detail = buffer_bytes(&results)};
    if (writes) scene_effect(run->scene, 1, &run->client, &asked, &answer);
    scene_reply(run->scene, 1, &run->client, &answer, &answer, 1);
    buffer_free(&operands);
    buffer_free(&results);
}

/* A key is created with a lease, read in the past, and deleted with its lease. */
static void play_round(struct feature_run *run)
{
    Lease lease = {.id = 7, .ttl_ms = 1000, .renewed_at = run->position + 1};
    Reply with_lease = {.leases = &(Lease *){&lease}, .n_leases = 1};
    exchange(run, &(Request){.action = ACTION__LEASE_GRANT, .lease = &lease}, with_lease);
    exchange(run, &(Request){.action = ACTION__LEASE_LIST, .lease = &(Lease){.id = 0}}, with_lease);

    uint64_t created = ++run->revision;
    Compare is_missing = {.key = TEXT("a"), .attribute = ATTRIBUTE__BY_CREATE_REVISION};
    Step *steps[] = {&(Step){.kind = STEP_KIND__IF_STEP,
                             .compares = &(Compare *){&is_missing},
                             .n_compares = 1,
                             .then_count = 1},
                     &(Step){.kind = STEP_KIND__PUT_STEP, .key = TEXT("a"), .lease = 7}};
    StepResult *results[] = {&(StepResult){.succeeded = true, .revision = created - 1},
                             &(StepResult){.step = 1, .revision = created}};
    exchange(run, &(Request){.action = ACTION__TXN, .steps = steps, .n_steps = 2},
             (Reply){.number = 1, .results = results, .n_results = 2});
    KeyValue key = {.key = TEXT("a"),
                    .version = run->position,
                    .create_revision = created,
                    .mod_revision = created,
                    .change_count = 1,
                    .lease = 7};
    run->revision++;
    exchange(run, &(Request){.action = ACTION__LEASE_REVOKE, .lease = &lease},
             (Reply){.number = 1});

    Step range = {
        .key = TEXT("a"), .range_end = TEXT("z"), .options = &(RangeOptions){.revision = created}};
    StepResult found = {
        .count = 1, .keys = &(KeyValue *){&key}, .n_keys = 1, .revision = run->revision};
    exchange(run, &(Request){.action = ACTION__READ_TXN, .steps = &(Step *){&range}, .n_steps = 1},
             (Reply){.results = &(StepResult *){&found}, .n_results = 1});
    KeyValue gone = {.key = TEXT("a"), .mod_revision = run->revision};
    Event *events[] = {&(Event){.current = &key},
                       &(Event){.deleted = true, .current = &gone, .previous = &key}};
    exchange(run, NULL, (Reply){.more = true, .events = events, .n_events = 2});
    exchange(run, &(Request){.action = ACTION__COMPACT, .revision = created}, (Reply){.number = 0});
}

void feature_run_record(struct scene *scene, size_t round_count)
{
    struct feature_run run = {scene, .revision = 1};
    scene_init(scene, 1);
    exchange(&run,
             &(Request){.action = ACTION__WATCH,
                        .key = TEXT("a"),
                        .watch = &(Watch){.with_previous = true}},
             (Reply){.more = true});
    run.watch = run.client.sequence;
    while (round_count-- > 0) play_round(&run);
    scene_hang_up(scene, &run.client, 1);
    scene_flush(scene);
}
