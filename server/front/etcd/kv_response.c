/* The response to a range, a put, a delete or a transaction. The store's flat list of results is
 * nested again as it is written. Where a result lacks keys because the reply was full, the writing
 * stops, and goes on when the pager has brought them. */
#include "proto/schema/key_range.h"
#include "server/front/etcd/codec/keys.h"
#include "server/front/etcd/internal.h"

#define TXN_RESPONSES 3

/* Each kind of step: its field in a ResponseOp, and the fields of its keys and its count. */
static const struct {
    uint32_t in_operation, keys, count;
} field_numbers[] = {
    [STEP_KIND__RANGE_STEP] = {1, 2, 4},
    [STEP_KIND__PUT_STEP] = {2, 2, 0},
    [STEP_KIND__DELETE_STEP] = {3, 3, 2},
    [STEP_KIND__IF_STEP] = {4, 0, 0},
};

/* A step whose response has begun. */
struct level {
    size_t operation_start, response_start; /* The outermost has neither. */
    size_t end;                             /* The index of the first step that is not within it. */
};

struct writing {
    Step *const *steps;
    const Reply *reply;
    size_t next; /* Among the results. */
    struct level *levels;
    size_t depth;
    struct pager *pager; /* Once there is one, `reply` is a copy. */
};

static void begin_level(struct call *call, struct writing *writing, const StepResult *result)
{
    const Step *step = writing->steps[result->step];
    struct buffer *out = &call->response;
    struct level *level = &writing->levels[writing->depth++];
    level->end = result->step + 1 + step->then_count + step->else_count;
    if (writing->depth == 1) {
        response_put_header(call, writing->reply->revision);
        return;
    }
    level->operation_start = field_begin(out, TXN_RESPONSES);
    level->response_start = field_begin(out, field_numbers[step->kind].in_operation);
    /* An inner header has only the revision, and a nested transaction's not even that. */
    uint64_t revision = step->kind == STEP_KIND__IF_STEP ? 0 : result->revision;
    field_put_tag(out, 1, WIRE_SIZED);
    buffer_put_varint(out, field_number_size(revision));
    field_put_number(out, 3, revision);
}

static void end_levels_before(struct call *call, struct writing *writing, size_t step)
{
    while (writing->depth > 1 && writing->levels[writing->depth - 1].end <= step) {
        const struct level *level = &writing->levels[--writing->depth];
        field_end(&call->response, level->response_start);
        field_end(&call->response, level->operation_start);
    }
}

static void end_result(struct call *call, struct writing *writing, bool more)
{
    const StepResult *result = writing->reply->results[writing->next++];
    StepKind kind = writing->steps[result->step]->kind;
    struct buffer *out = &call->response;
    if (kind == STEP_KIND__IF_STEP) field_put_number(out, 2, result->succeeded != 0);
    if (kind == STEP_KIND__RANGE_STEP) field_put_number(out, 3, more);
    if (field_numbers[kind].count != 0)
        field_put_number(out, field_numbers[kind].count, result->count);
}

/* Whether any of those results changed a key in the range. */
static bool changes_range(const struct writing *writing, size_t first, size_t end,
                          struct key_range range)
{
    for (size_t i = first; i < end; i++) {
        const StepResult *result = writing->reply->results[i];
        const Step *step = writing->steps[result->step];
        struct key_range changed = key_range_of(step->key, step->range_end);
        bool changes = step->kind == STEP_KIND__PUT_STEP ||
                       (step->kind == STEP_KIND__DELETE_STEP && result->count > 0);
        if (changes && !key_range_ends_before(range, changed.first) &&
            !key_range_ends_before(changed, range.first))
            return true;
    }
    return false;
}

/* A revision at which the step's range is as the step saw it, or 0 if there is none. */
static uint64_t revision_seen(const struct writing *writing, const Step *step)
{
    const Reply *reply = writing->reply;
    struct key_range range = key_range_of(step->key, step->range_end);
    if (step->options != NULL && step->options->revision != 0) return step->options->revision;
    if (!changes_range(writing, 0, writing->next, range))
        return reply->revision - (reply->number > 0);
    return changes_range(writing, writing->next, reply->n_results, range) ? 0 : reply->revision;
}

static void take_page(struct call *call, const Request *request, const Reply *reply);

static void ask_for_page(struct call *call, struct pager *pager, const StepResult *result,
                         uint64_t revision)
{
    if (revision == 0 || (result->n_keys > 0 && pager->options.sort_by != ATTRIBUTE__BY_KEY)) {
        call_fail(call, GRPC_RESOURCE_EXHAUSTED,
                  revision == 0 ? "it is over 4 MiB, and holds keys from between two changes of "
                                  "the transaction"
                                : "only 4 MiB of a range can be sorted other than by key: "
                                  "set a limit");
    } else if (response_check_size(call, call->response.size)) {
        pager_advance(pager, result, revision);
        operation_start(call, &pager->request, take_page);
    }
}

/* The writing must now outlive the store's reply. */
static void keep(struct call *call, const struct writing *writing)
{
    struct arena *arena = &call->arena;
    const Reply *reply = writing->reply;
    Reply rest = *reply;
    rest.results = arena_allocate(arena, reply->n_results * sizeof(StepResult *));
    for (size_t i = 0; i < reply->n_results; i++) {
        rest.results[i] = arena_allocate(arena, sizeof(StepResult));
        *rest.results[i] = *reply->results[i];
        if (i <= writing->next) rest.results[i]->n_keys = 0; /* They are written. */
    }
    struct buffer packed = {0};
    message_pack(&packed, &rest.base);
    struct writing *kept = call->state = arena_allocate(arena, sizeof *kept);
    *kept = *writing;
    kept->reply = message_unpack(&reply__descriptor, buffer_bytes(&packed), arena);
    kept->pager = arena_allocate(arena, sizeof *kept->pager);
    REQUIRE(kept->reply != NULL);
    buffer_free(&packed);
}

static void write_results(struct call *call, struct writing *writing, Consistency consistency)
{
    while (writing->next < writing->reply->n_results) {
        const StepResult *result = writing->reply->results[writing->next];
        const Step *step = writing->steps[result->step];
        end_levels_before(call, writing, result->step);
        begin_level(call, writing, result);
        put_key_values(&call->response, field_numbers[step->kind].keys, result->keys,
                       result->n_keys);
        if (pager_is_needed(step, result)) {
            if (writing->pager == NULL) keep(call, writing);
            struct pager *pager = ((struct writing *)call->state)->pager;
            pager_init(pager, step, consistency);
            ask_for_page(call, pager, result, revision_seen(writing, step));
            return;
        }
        end_result(call, writing, result->more);
    }
    end_levels_before(call, writing, SIZE_MAX);
    response_send(call);
}

static void take_page(struct call *call, const Request *request, const Reply *reply)
{
    struct writing *writing = call->state;
    if (reply->outcome != OUTCOME__OK) {
        call_fail_as(call, reply);
        return;
    }
    const StepResult *page = reply->results[0];
    const Step *step = writing->steps[writing->reply->results[writing->next]->step];
    put_key_values(&call->response, field_numbers[step->kind].keys, page->keys, page->n_keys);
    if (pager_is_needed(&writing->pager->step, page)) {
        ask_for_page(call, writing->pager, page, writing->pager->options.revision);
        return;
    }
    end_result(call, writing, page->more);
    write_results(call, writing, request->consistency);
}

void kv_respond(struct call *call, const Request *request, const Reply *reply)
{
    if (reply->outcome != OUTCOME__OK) {
        call_fail_as(call, reply);
        return;
    }
    REQUIRE(reply->n_results > 0 && reply->n_results <= request->n_steps);
    call->has_written = !action_is_read(request->action);
    size_t depth_max = min_u64(reply->n_results, STEP_DEPTH_MAX + 1);
    struct writing writing = {
        .steps = request->steps,
        .reply = reply,
        .levels = arena_allocate(&call->arena, depth_max * sizeof(struct level)),
    };
    response_begin(call);
    write_results(call, &writing, request->consistency);
}
