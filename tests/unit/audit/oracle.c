#include "tests/unit/audit/oracle.h"

#include "proto/support/id_map.h"

#include <stdlib.h>

/* A set of pairs: bit 8a + b is the pair (a, b). */
struct relations {
    uint64_t *items;
    size_t count, capacity;
};

struct oracle {
    const struct sample *sample;
    unsigned chosen, completed;
    struct id_map visited;
    struct relations observers;  /* a ends before b begins. */
    struct relations inversions; /* Of each legal order: it puts b before a. */
};

static void add(struct relations *list, uint64_t relation)
{
    list->items = array_reserve(list->items, &list->capacity, list->count + 1, sizeof relation);
    list->items[list->count++] = relation;
}

bool oracle_is_legal(const struct sample *sample, const uint32_t *order, size_t count)
{
    /* A pending write may have any version above the last: `is_free` until a read names one. */
    struct {
        uint64_t value, version;
        bool is_free;
    } keys[3] = {0};
    for (size_t i = 0; i < count; i++) {
        const struct sample_operation *operation = &sample->operations[order[i]];
        __typeof__(keys[0]) *key = &keys[operation->key];
        bool is_read = operation->function == SAMPLE_READ,
             is_pending = operation->outcome != SAMPLE_OK;
        if (is_read && is_pending) continue;
        if (is_read && operation->value != key->value) return false;
        if (operation->function == SAMPLE_CAS && operation->expected != key->value) return false;
        key->value =
            operation->value + (operation->function == SAMPLE_APPEND ? 10 * key->value : 0);
        if (!sample->shape.has_versions) continue;
        uint64_t version = is_pending ? key->version + 1 : operation->version;
        if (version < key->version + !is_read) return false;
        if (is_read && !key->is_free && version != key->version) return false;
        key->version = version;
        key->is_free = is_pending;
    }
    return true;
}

static void list_orders(struct oracle *oracle, uint32_t *order, size_t count, unsigned placed,
                        uint64_t inverted)
{
    if (!oracle_is_legal(oracle->sample, order, count)) return;
    if ((oracle->completed & ~placed) == 0) add(&oracle->inversions, inverted);
    for (unsigned next = 0; next < ORACLE_OPERATIONS_MAX; next++) {
        if (!((oracle->chosen & ~placed) >> next & 1)) continue;
        order[count] = next;
        list_orders(oracle, order, count + 1, placed | 1U << next,
                    inverted | (uint64_t)placed << 8 * next);
    }
}

static bool may_happen(const struct oracle *oracle, const unsigned done[2], unsigned next,
                       int event)
{
    const unsigned all[2] = {oracle->chosen, oracle->completed};
    const struct sample_operation *operations = oracle->sample->operations;
    if (!((all[event] & ~done[event]) >> next & 1)) return false;
    for (unsigned other = 0; other < 2 * ORACLE_OPERATIONS_MAX; other++) {
        if (((all[other % 2] & ~done[other % 2]) >> other / 2 & 1) &&
            sample_precedes(&operations[other / 2], other % 2, &operations[next], event))
            return false;
    }
    return true;
}

static void list_observers(struct oracle *oracle, unsigned begun, unsigned ended, uint64_t observer)
{
    if (id_map_get(&oracle->visited, begun << 8 | ended, observer) != NULL) return;
    id_map_put(&oracle->visited, begun << 8 | ended, observer, oracle);
    if (begun == oracle->chosen && ended == oracle->completed) add(&oracle->observers, observer);
    const unsigned done[2] = {begun, ended};
    for (unsigned next = 0; next < ORACLE_OPERATIONS_MAX; next++) {
        if (may_happen(oracle, done, next, 1))
            list_observers(oracle, begun, ended | 1U << next, observer);
        if (!may_happen(oracle, done, next, 0)) continue;
        uint64_t added = 0;
        for (unsigned a = 0; a < ORACLE_OPERATIONS_MAX; a++)
            added |= (uint64_t)(ended >> a & 1) << (8 * a + next);
        list_observers(oracle, begun | 1U << next, ended, observer | added);
    }
}

static bool some_order_serves(const struct oracle *oracle, uint64_t observer)
{
    for (size_t i = 0; i < oracle->inversions.count; i++) {
        if ((oracle->inversions.items[i] & observer) == 0) return true;
    }
    return false;
}

/* Some observer has a linearization; every observer has one; one serves every observer. */
static void judge(const struct sample *sample, unsigned chosen, bool answers[3])
{
    struct oracle oracle = {.sample = sample};
    for (unsigned i = 0; i < sample->count; i++) {
        oracle.chosen |= chosen & (unsigned)(sample->operations[i].outcome != SAMPLE_FAILED) << i;
        oracle.completed |= chosen & (unsigned)(sample->operations[i].outcome == SAMPLE_OK) << i;
    }
    uint32_t order[ORACLE_OPERATIONS_MAX];
    list_orders(&oracle, order, 0, 0, 0);
    list_observers(&oracle, 0, 0, 0);
    uint64_t all_observers = 0;
    answers[0] = false;
    answers[1] = true;
    for (size_t i = 0; i < oracle.observers.count; i++) {
        bool is_served = some_order_serves(&oracle, oracle.observers.items[i]);
        answers[0] |= is_served;
        answers[1] &= is_served;
        all_observers |= oracle.observers.items[i];
    }
    answers[2] = some_order_serves(&oracle, all_observers);
    id_map_free(&oracle.visited);
    free(oracle.observers.items);
    free(oracle.inversions.items);
}

void oracle_judge(const struct sample *sample, unsigned chosen, char levels[5])
{
    REQUIRE(sample->count <= ORACLE_OPERATIONS_MAX);
    bool whole[3], each_key = true;
    judge(sample, chosen, whole);
    for (unsigned key = 0; key < sample->shape.key_count; key++) {
        unsigned on_key = 0;
        for (unsigned i = 0; i < sample->count; i++)
            on_key |= (unsigned)(sample->operations[i].key == key) << i;
        bool alone[3];
        judge(sample, chosen & on_key, alone);
        each_key &= alone[2];
    }
    const bool answers[] = {whole[0], whole[1], each_key, whole[2]};
    for (size_t i = 0; i < 4; i++) levels[i] = answers[i] ? 'H' : 'V';
    levels[4] = '\0';
}
