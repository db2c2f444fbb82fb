#include "client/bench/workload_internal.h"

#include "proto/support/cursor.h"
#include "proto/support/text.h"

#include <inttypes.h>
#include <stdlib.h>

#define WEIGHT_MAX 1000000
#define WORD_SIZE 8
#define WORD_STEP 0x9e3779b97f4a7c15U

const char *ask_name(enum ask ask)
{
    static const char *const names[ASK_COUNT] = {"get",   "put",     "del",   "incr",
                                                 "txn",   "range",   "past",  "expiring",
                                                 "lease", "compact", "clear", "lock"};
    return names[ask];
}

static bool parse_share(struct bytes share, uint64_t weights[ASK_COUNT])
{
    for (unsigned ask = 0; ask < ASK_COUNT; ask++) {
        struct bytes name = bytes_of_string(ask_name((enum ask)ask));
        if (!bytes_start_with(share, name)) continue;
        weights[ask] = 1;
        if (share.size == name.size) return true;
        struct bytes weight = bytes_of(share.data + name.size + 1, share.size - name.size - 1);
        return share.data[name.size] == '=' && text_parse_u64(weight, &weights[ask]) &&
               weights[ask] <= WEIGHT_MAX;
    }
    return false;
}

bool workload_parse_mix(const char *text, uint64_t weights[ASK_COUNT], struct error *error)
{
    memset(weights, 0, ASK_COUNT * sizeof *weights);
    for (const char *at = text;; at++) {
        size_t size = strcspn(at, ",");
        if (!parse_share(bytes_of(at, size), weights))
            return error_set(error, "'%s' is not a mix such as get=90,put=10 of " ASK_NAMES, text);
        at += size;
        if (*at == '\0') return true;
    }
}

/* Keys are drawn a little early, so that the generator does not wait for their versions. */
static void draw_key_ahead(struct workload *workload)
{
    uint64_t key = random_below(&workload->random, workload->config.key_count);
    workload->next_keys[workload->draw_count++ % WORKLOAD_KEYS_AHEAD] = key;
    __builtin_prefetch(&workload->versions[key]);
}

static bool store_is_linearizable(Store store)
{
    switch (store) {
    case STORE__RAFT:
    case STORE__ABD:
    case STORE__ABD_SINGLE: return true;
    case STORE__QUORUM:
    case ANY_UNKNOWN(STORE): return false;
    }
}

static bool read_is_linearizable(Consistency consistency)
{
    switch (consistency) {
    case CONSISTENCY__LINEARIZABLE:
    case CONSISTENCY__LOG: return true;
    case CONSISTENCY__LEASE:
    case CONSISTENCY__STALE:
    case ANY_UNKNOWN(CONSISTENCY): return false;
    }
}

bool workload_init(struct workload *workload, const struct workload_config *config,
                   struct error *error)
{
    *workload = (struct workload){
        .config = *config,
        .random = {config->seed},
        .expects_fresh_reads =
            store_is_linearizable(config->store) && read_is_linearizable(config->consistency),
        .prefix_size = strlen(config->prefix),
    };
    if (workload->prefix_size > WORKLOAD_PREFIX_SIZE_MAX)
        return error_set(error, "a prefix may be at most %d bytes", WORKLOAD_PREFIX_SIZE_MAX);
    memcpy(workload->key, config->prefix, workload->prefix_size);
    workload->versions = allocate_zeroed(2 * config->key_count, sizeof *workload->versions);
    if (config->weights[ASK_DEL] > 0 && config->store != STORE__RAFT)
        workload->deletes = allocate_zeroed(config->key_count, sizeof *workload->deletes);
    workload->value = allocate(config->value_size + WORD_SIZE);
    for (size_t i = 0; i < WORKLOAD_KEYS_AHEAD; i++) draw_key_ahead(workload);

    for (unsigned ask = 0; ask < ASK_COUNT; ask++) {
        workload->weight_total += config->weights[ask];
        Request request;
        workload_request(workload, &(struct question){.ask = (enum ask)ask}, &request);
        if (config->weights[ask] > 0 && !request_validate(&request, error)) return false;
    }
    return workload->weight_total > 0 || error_set(error, "every weight in the mix is 0");
}

void workload_free(struct workload *workload)
{
    free(workload->versions);
    free(workload->deletes);
    free(workload->value);
    arena_free(&workload->parts);
}

static uint64_t *version_of(const struct workload *workload, enum ask ask, uint64_t key)
{
    return &workload->versions[ask == ASK_INCR ? workload->config.key_count + key : key];
}

struct question workload_ask(struct workload *workload, enum ask ask, uint64_t key)
{
    if (ask == ASK_DEL && workload->deletes != NULL) workload->deletes[key].open++;
    return (struct question){ask, key, *version_of(workload, ask, key), workload->revision};
}

struct question workload_draw(struct workload *workload)
{
    const uint64_t *weights = workload->config.weights;
    uint64_t ticket = random_below(&workload->random, workload->weight_total);
    unsigned ask = 0;
    for (; ticket >= weights[ask]; ask++) ticket -= weights[ask];
    uint64_t key = workload->next_keys[workload->draw_count % WORKLOAD_KEYS_AHEAD];
    draw_key_ahead(workload);
    return workload_ask(workload, (enum ask)ask, key);
}

struct bytes workload_key(struct workload *workload, char letter, uint64_t key)
{
    size_t size = workload->prefix_size;
    if (letter != 0) workload->key[size++] = (uint8_t)letter;
    uint64_t rest = key;
    for (size_t i = WORKLOAD_KEY_DIGITS; i-- > 0; rest /= 10)
        workload->key[size + i] = (uint8_t)('0' + rest % 10);
    return bytes_of(workload->key, size + WORKLOAD_KEY_DIGITS);
}

static struct bytes spell_key(struct workload *workload, const struct question *question)
{
    return workload_key(workload, question->ask == ASK_INCR ? 'n' : 0, question->key);
}

static uint64_t second_word(uint64_t stamp, uint64_t key, size_t size)
{
    return mix_u64(stamp ^ mix_u64(key << 32 | size));
}

struct bytes workload_value(struct workload *workload, uint64_t key)
{
    size_t size = workload->config.value_size;
    uint8_t *value = workload->value;
    uint64_t stamp = random_next(&workload->random);
    store_u64(value, stamp);
    uint64_t word = second_word(stamp, key, size);
    for (size_t at = WORD_SIZE; at < size; at += WORD_SIZE, word += WORD_STEP)
        store_u64(value + at, word);
    return bytes_of(value, size);
}

bool workload_value_is_whole(struct bytes value, uint64_t key)
{
    if (value.size <= WORD_SIZE) return true;
    uint64_t word = second_word(load_u64(value.data), key, value.size);
    size_t at = WORD_SIZE;
    for (; at + WORD_SIZE <= value.size; at += WORD_SIZE, word += WORD_STEP) {
        if (load_u64(value.data + at) != word) return false;
    }
    uint8_t last[WORD_SIZE];
    store_u64(last, word);
    return memcmp(value.data + at, last, value.size - at) == 0;
}

void workload_request(struct workload *workload, const struct question *question, Request *request)
{
    const struct workload_config *config = &workload->config;
    bool is_read = question->ask == ASK_GET;
    request__init(request);
    request->store = (Store)config->store;
    request->timeout_ms = config->timeout_ms;
    if (question->ask > ASK_INCR) {
        revisions_request(workload, question, request);
        return;
    }
    request->action = (Action)question->ask;
    request->key = field_of_bytes(spell_key(workload, question));
    request->quorum = (uint32_t)(is_read ? config->read_quorum : config->write_quorum);
    if (is_read) request->consistency = (Consistency)config->consistency;
    if (question->ask == ASK_INCR) request->delta = 1;
    if (question->ask == ASK_PUT)
        request->value = field_of_bytes(workload_value(workload, question->key));
}

/* A register whose tombstone was purged reads as never written. That is right only if a delete can
 * be the key's last write. */
static bool may_be_purged(const struct workload *workload, const struct question *question,
                          const Reply *reply)
{
    if (workload->deletes == NULL || reply->position != 0) return false;
    const struct deletes *deletes = &workload->deletes[question->key];
    return deletes->open > 0 || deletes->version >= question->version_before;
}

static void close_delete(struct workload *workload, const struct question *question,
                         uint64_t version)
{
    if (question->ask != ASK_DEL || workload->deletes == NULL) return;
    struct deletes *deletes = &workload->deletes[question->key];
    REQUIRE(deletes->open > 0);
    deletes->open--;
    deletes->version = max_u64(deletes->version, version);
}

void workload_note_refusal(struct workload *workload, const struct question *question)
{
    close_delete(workload, question, 0);
}

static const char *find_fault(const struct workload *workload, const struct question *question,
                              const Reply *reply)
{
    bool found = reply->outcome == OUTCOME__OK;
    bool may_miss = question->ask == ASK_GET || question->ask == ASK_DEL;
    if (!found && !(may_miss && reply->outcome == OUTCOME__NOT_FOUND))
        return "an outcome that it cannot have";
    if (question->ask != ASK_GET) {
        bool ordered = store_is_linearizable(workload->config.store);
        return ordered && reply->position <= question->version_before
                   ? "a place before a write that had already finished"
                   : NULL;
    }
    if (found != (bool)reply->has_value) return "a reply that contradicts itself";
    if (found && !workload_value_is_whole(bytes_of_field(reply->value), question->key))
        return "a value that kv-bench did not write there";
    if (!workload->expects_fresh_reads) return NULL;
    if (!found && may_be_purged(workload, question, reply)) return NULL;

    /* A missing key has no version, so its place in the order stands in. */
    if ((found ? reply->version : reply->position) < question->version_before)
        return "a stale value";
    if (!found && question->version_before > 0 && workload->config.weights[ASK_DEL] == 0)
        return "nothing, though the key was written";
    return NULL;
}

bool workload_check(struct workload *workload, const struct question *question, const Reply *reply,
                    struct error *error)
{
    close_delete(workload, question, reply->position);
    workload->revision = max_u64(workload->revision, reply->revision);
    const char *fault = question->ask > ASK_INCR ? revisions_find_fault(workload, question, reply)
                                                 : find_fault(workload, question, reply);
    if (fault != NULL) {
        struct bytes key = spell_key(workload, question);
        return error_set(error,
                         "%s %.*s got %s (%s, version %" PRIu64 ", after version %" PRIu64 ")",
                         ask_name(question->ask), (int)key.size, (const char *)key.data, fault,
                         outcome_name(reply->outcome), reply->version, question->version_before);
    }
    bool deleted = question->ask == ASK_DEL && reply->outcome == OUTCOME__OK;
    uint64_t seen = deleted ? reply->position : reply->version;
    if (seen > question->version_before) { /* Most reads bring no news, and save a cache miss. */
        uint64_t *version = version_of(workload, question->ask, question->key);
        *version = max_u64(*version, seen);
    }
    return true;
}
