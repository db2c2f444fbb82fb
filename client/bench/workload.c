#include "client/bench/workload.h"

#include "proto/support/cursor.h"
#include "proto/support/text.h"

#include <inttypes.h>
#include <stdlib.h>

#define WEIGHT_MAX 1000000
#define WORD_SIZE 8
#define WORD_STEP 0x9e3779b97f4a7c15U

static bool parse_share(struct bytes share, uint64_t weights[WORKLOAD_ACTIONS])
{
    for (unsigned action = 0; action < WORKLOAD_ACTIONS; action++) {
        struct bytes name = bytes_of_string(action_name((Action)action));
        if (!bytes_start_with(share, name)) continue;
        weights[action] = 1;
        if (share.size == name.size) return true;
        struct bytes weight = bytes_of(share.data + name.size + 1, share.size - name.size - 1);
        return share.data[name.size] == '=' && text_parse_u64(weight, &weights[action]) &&
               weights[action] <= WEIGHT_MAX;
    }
    return false;
}

bool workload_parse_mix(const char *text, uint64_t weights[WORKLOAD_ACTIONS], struct error *error)
{
    memset(weights, 0, WORKLOAD_ACTIONS * sizeof *weights);
    for (const char *at = text;; at++) {
        size_t size = strcspn(at, ",");
        if (!parse_share(bytes_of(at, size), weights))
            return error_set(
                error, "'%s' is not a mix of get, put, del and incr such as get=90,put=10", text);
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
    if (config->weights[ACTION__DEL] > 0 && config->store != STORE__RAFT)
        workload->deletes = allocate_zeroed(config->key_count, sizeof *workload->deletes);
    workload->value = allocate(config->value_size + WORD_SIZE);
    for (size_t i = 0; i < WORKLOAD_KEYS_AHEAD; i++) draw_key_ahead(workload);

    for (unsigned action = 0; action < WORKLOAD_ACTIONS; action++) {
        workload->weight_total += config->weights[action];
        Request request;
        workload_request(workload, &(struct question){.action = (Action)action}, &request);
        if (config->weights[action] > 0 && !request_validate(&request, error)) return false;
    }
    return workload->weight_total > 0 || error_set(error, "every weight in the mix is 0");
}

void workload_free(struct workload *workload)
{
    free(workload->versions);
    free(workload->deletes);
    free(workload->value);
}

static uint64_t *version_of(const struct workload *workload, Action action, uint64_t key)
{
    return &workload->versions[action == ACTION__INCR ? workload->config.key_count + key : key];
}

struct question workload_ask(struct workload *workload, Action action, uint64_t key)
{
    if (action == ACTION__DEL && workload->deletes != NULL) workload->deletes[key].open++;
    return (struct question){action, key, *version_of(workload, action, key)};
}

struct question workload_draw(struct workload *workload)
{
    const uint64_t *weights = workload->config.weights;
    uint64_t ticket = random_below(&workload->random, workload->weight_total);
    unsigned action = 0;
    for (; ticket >= weights[action]; action++) ticket -= weights[action];
    uint64_t key = workload->next_keys[workload->draw_count % WORKLOAD_KEYS_AHEAD];
    draw_key_ahead(workload);
    return workload_ask(workload, (Action)action, key);
}

static struct bytes spell_key(struct workload *workload, const struct question *question)
{
    size_t size = workload->prefix_size;
    if (question->action == ACTION__INCR) workload->key[size++] = 'n';
    uint64_t rest = question->key;
    for (size_t i = WORKLOAD_KEY_DIGITS; i-- > 0; rest /= 10)
        workload->key[size + i] = (uint8_t)('0' + rest % 10);
    return bytes_of(workload->key, size + WORKLOAD_KEY_DIGITS);
}

static uint64_t second_word(uint64_t stamp, uint64_t key, size_t size)
{
    return mix_u64(stamp ^ mix_u64(key << 32 | size));
}

static struct bytes make_value(struct workload *workload, uint64_t key)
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

static bool value_is_whole(struct bytes value, uint64_t key)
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
    bool is_read = action_is_read(question->action);
    request__init(request);
    request->store = (Store)config->store;
    request->action = question->action;
    request->key = field_of_bytes(spell_key(workload, question));
    request->timeout_ms = config->timeout_ms;
    request->quorum = (uint32_t)(is_read ? config->read_quorum : config->write_quorum);
    if (is_read) request->consistency = (Consistency)config->consistency;
    if (question->action == ACTION__INCR) request->delta = 1;
    if (question->action == ACTION__PUT)
        request->value = field_of_bytes(make_value(workload, question->key));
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
    if (question->action != ACTION__DEL || workload->deletes == NULL) return;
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
    bool may_miss = question->action == ACTION__GET || question->action == ACTION__DEL;
    if (!found && !(may_miss && reply->outcome == OUTCOME__NOT_FOUND))
        return "an outcome that it cannot have";
    if (question->action != ACTION__GET) {
        bool ordered = store_is_linearizable(workload->config.store);
        return ordered && reply->position <= question->version_before
                   ? "a place before a write that had already finished"
                   : NULL;
    }
    if (found != (bool)reply->has_value) return "a reply that contradicts itself";
    if (found && !value_is_whole(bytes_of_field(reply->value), question->key))
        return "a value that kv-bench did not write there";
    if (!workload->expects_fresh_reads) return NULL;
    if (!found && may_be_purged(workload, question, reply)) return NULL;

    /* A missing key has no version, so its place in the order stands in. */
    if ((found ? reply->version : reply->position) < question->version_before)
        return "a stale value";
    if (!found && question->version_before > 0 && workload->config.weights[ACTION__DEL] == 0)
        return "nothing, though the key was written";
    return NULL;
}

bool workload_check(struct workload *workload, const struct question *question, const Reply *reply,
                    struct error *error)
{
    close_delete(workload, question, reply->position);
    const char *fault = find_fault(workload, question, reply);
    if (fault != NULL) {
        struct bytes key = spell_key(workload, question);
        return error_set(
            error, "%s %.*s got %s (%s, version %" PRIu64 ", after version %" PRIu64 ")",
            action_name(question->action), (int)key.size, (const char *)key.data, fault,
            outcome_name(reply->outcome), reply->version, question->version_before);
    }
    bool deleted = question->action == ACTION__DEL && reply->outcome == OUTCOME__OK;
    uint64_t seen = deleted ? reply->position : reply->version;
    if (seen > question->version_before) { /* Most reads bring no news, and save a cache miss. */
        uint64_t *version = version_of(workload, question->action, question->key);
        *version = max_u64(*version, seen);
    }
    return true;
}
