/* The kinds of load. docs/internals/benchmarks.md says what each stands for. */
#include "tests/bench/etcd_load/etcd_messages.h"
#include "tests/bench/etcd_load/generator.h"

/* Kubernetes' own page size. Here every object is listed once for each two of its updates. */
#define PAGE_KEYS 500
#define UPDATES_PER_PAGE (2 * PAGE_KEYS)

static Request draw_put(struct slot *slot, uint64_t key)
{
    Request request;
    slot->question = workload_ask(&slot->generator->workload, ASK_PUT, key);
    workload_request(&slot->generator->workload, &slot->question, &request);
    return request;
}

/* Returns false, with the blame laid, unless it is a response with a revision. */
static bool read_response(struct generator *generator, struct bytes reply, struct fields *response)
{
    uint64_t revision = fields_read(reply, response) ? etcd_revision(response) : 0;
    generator->revision = max_u64(generator->revision, revision);
    if (revision == 0) generator_blame(generator, "a reply is malformed");
    return revision != 0;
}

static const char *ask_plain(struct slot *slot, struct buffer *out)
{
    struct generator *generator = slot->generator;
    struct workload *workload = &generator->workload;
    slot->question = generator->fill ? workload_ask(workload, ASK_PUT, generator->issued)
                                     : workload_draw(workload);
    Request request;
    workload_request(workload, &slot->question, &request);
    slot->key.size = 0;
    buffer_put(&slot->key, bytes_of_field(request.key));
    return etcd_encode(&request, out);
}

static bool judge_plain(struct slot *slot, struct bytes message)
{
    struct generator *generator = slot->generator;
    Reply reply;
    struct error fault;
    if (!etcd_decode((Action)slot->question.ask, buffer_bytes(&slot->key), message, &reply)) {
        generator_blame(generator, "a reply is malformed or is for another key");
    } else if (!workload_check(&generator->workload, &slot->question, &reply, &fault)) {
        generator_blame(generator, fault.message);
    } else {
        generator->result.not_found += reply.outcome == OUTCOME__NOT_FOUND;
        generator->revision = max_u64(generator->revision, reply.position);
    }
    return true;
}

const struct shape plain_shape = {"", ask_plain, judge_plain, false};

void put_whole_range(const struct generator *generator, struct bytes first, struct buffer *out)
{
    struct bytes prefix = bytes_of_string(generator->config.prefix);
    field_put_bytes(out, 1, first.size > 0 ? first : prefix);
    field_put_bytes(out, 2, prefix);
    out->data[out->size - 1]++;
}

static const char *ask_range(struct slot *slot, struct buffer *out)
{
    slot->question.ask = ASK_RANGE;
    put_whole_range(slot->generator, (struct bytes){0}, out);
    return KV_METHOD("Range");
}

static bool judge_range(struct slot *slot, struct bytes reply)
{
    struct generator *generator = slot->generator;
    struct fields response;
    uint64_t count = generator->config.key_count;
    if (read_response(generator, reply, &response) &&
        (response.counts[RANGE_KEYS] != count || response.numbers[RANGE_COUNT] != count))
        generator_blame(generator, "a range lacks keys, or has too many");
    return true;
}

/* The value begins with the time, from which a watcher takes the event's latency. */
static const char *ask_timed_put(struct slot *slot, struct buffer *out)
{
    struct generator *generator = slot->generator;
    Request request = draw_put(slot, generator->issued % generator->config.key_count);
    const char *method = etcd_encode(&request, out);
    store_u64(out->data + out->size - request.value.len, slot->start_ns);
    return method;
}

static bool judge_put(struct slot *slot, struct bytes reply)
{
    return read_response(slot->generator, reply, &(struct fields){0});
}

static const char *ask_page(struct slot *slot, struct buffer *out)
{
    struct generator *generator = slot->generator;
    struct listing *listing = &generator->listing;
    listing->slot = slot;
    listing->updates_at_last_page = generator->result.by_action[ASK_TXN];
    put_whole_range(generator, buffer_bytes(&listing->next_key), out);
    field_put_number(out, 3, PAGE_KEYS);
    field_put_number(out, 4, listing->revision);
    return KV_METHOD("Range");
}

static void judge_page(struct generator *generator, const struct fields *page)
{
    struct listing *listing = &generator->listing;
    struct fields last = {0};
    if (listing->revision == 0) listing->revision = etcd_revision(page);
    if (page->numbers[RANGE_COUNT] != generator->config.key_count - listing->key_count ||
        !fields_read(page->strings[RANGE_KEYS], &last))
        generator_blame(generator, "a page of a list has the wrong count");
    listing->key_count += page->counts[RANGE_KEYS];
    listing->next_key.size = 0;
    if (page->numbers[RANGE_MORE] == 0 || generator->result.wrong > 0) {
        listing->revision = listing->key_count = 0;
        return;
    }
    buffer_put(&listing->next_key, last.strings[KEY_NAME]);
    buffer_put_u8(&listing->next_key, 0);
}

static void put_operation(struct buffer *out, uint32_t branch, uint32_t kind,
                          const Request *request)
{
    size_t operation = field_begin(out, branch);
    size_t inner = field_begin(out, kind);
    etcd_encode(request, out);
    field_end(out, inner);
    field_end(out, operation);
}

/* If the key's mod revision is the one that was last seen, put it. Otherwise read it. */
static const char *ask_update(struct slot *slot, struct buffer *out)
{
    struct generator *generator = slot->generator;
    if (generator->listing.slot == NULL &&
        generator->result.by_action[ASK_TXN] >=
            generator->listing.updates_at_last_page + UPDATES_PER_PAGE)
        return ask_page(slot, out);
    uint64_t count = generator->config.key_count;
    if (generator->mod_revisions == NULL)
        generator->mod_revisions = allocate_zeroed(count, sizeof *generator->mod_revisions);

    /* After a failed compare the slot tries the same key again. */
    bool is_retry = slot->question.ask == ASK_GET && slot->key.size > 0;
    Request request =
        draw_put(slot, is_retry ? slot->question.key : workload_draw(&generator->workload).key);
    slot->key.size = 0;
    buffer_put(&slot->key, bytes_of_field(request.key));
    size_t compare = field_begin(out, 1);
    field_put_number(out, 2, 2); /* MOD */
    field_put_bytes(out, 3, bytes_of_field(request.key));
    field_put_number(out, 6, generator->mod_revisions[slot->question.key]);
    field_end(out, compare);
    put_operation(out, 2, 2, &request);
    request.action = ACTION__GET;
    put_operation(out, 3, 1, &request);
    return KV_METHOD("Txn");
}

static bool judge_update(struct slot *slot, struct bytes reply)
{
    struct generator *generator = slot->generator;
    struct fields response, operation;
    if (!read_response(generator, reply, &response)) return false;
    if (generator->listing.slot == slot) {
        generator->listing.slot = NULL;
        judge_page(generator, &response);
        return false;
    }
    uint64_t *known = &generator->mod_revisions[slot->question.key];
    bool has_succeeded = response.numbers[2] != 0;
    slot->question.ask = has_succeeded ? ASK_TXN : ASK_GET;
    Reply current;
    if (has_succeeded) {
        *known = max_u64(*known, etcd_revision(&response));
    } else if (fields_read(response.strings[3], &operation) &&
               etcd_decode(ACTION__GET, buffer_bytes(&slot->key), operation.strings[1], &current) &&
               current.has_value) {
        *known = max_u64(*known, current.version);
    } else {
        generator_blame(generator, "a failed update does not return its key");
    }
    return has_succeeded;
}

const struct shape *shape_named(const char *name)
{
    static const struct shape shapes[] = {
        {"range", ask_range, judge_range, false},
        {"event", ask_timed_put, judge_put, true},
        {"update", ask_update, judge_update, false},
    };
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        if (strcmp(name, shapes[i].name) == 0) return &shapes[i];
    }
    return NULL;
}
