/* Evidence from a wrong result or a cycle. The culprits are known already. This adds what a
 * reader needs to believe them: the writes that they read from, a witness for each pending
 * write, and for R2 the order in which one observer sees their events. */
#include "tracer/audit/check/evidence/evidence.h"

#include <stdlib.h>

/* Finding a culprit's write takes a pass over the history, so a long cycle gets only this many. */
#define SOURCES_SOUGHT_MAX 32
#define OBSERVER_OPERATIONS_MAX 256

static void add_once(struct evidence *evidence, uint32_t operation)
{
    if (operation != NONE && !sequence_contains(&evidence->operations, operation))
        sequence_add(&evidence->operations, operation);
}

void evidence_of_pair(struct evidence *evidence, enum evidence_kind kind, uint32_t first,
                      uint32_t second)
{
    evidence_free(evidence);
    *evidence = (struct evidence){.kind = kind, .level = LEVEL_R1, .is_minimal = true};
    add_once(evidence, first);
    add_once(evidence, second);
    evidence->culprit_count = evidence->operations.count;
}

static bool writes_key(const struct history *history, const struct operation *write, unsigned store,
                       uint32_t key)
{
    if (write->store != store || operation_is_read(write) || !write->has_position ||
        (write->outcome != OUTCOME__OK && write->outcome != OUTCOME__UNKNOWN) ||
        write->state == OPERATION_SKIPPED)
        return false;
    if (write->details == NONE) return write->key == key;
    struct arena arena = {0};
    const struct named_range *ranges;
    bool writes = false;
    for (size_t i = history_ranges(history, write, &arena, &ranges); i-- > 0;)
        writes |= ranges[i].is_written && named_range_has(ranges[i], history->keys.texts[key]);
    arena_free(&arena);
    return writes;
}

/* The key's last write at or before the position, among the refused or among the others. */
static uint32_t find_write(const struct history *history, unsigned store, uint32_t key,
                           uint64_t position, bool is_refused)
{
    uint32_t found = NONE;
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *write = &history->operations[i];
        if (write->position <= position && (write->state == OPERATION_REFUSED) == is_refused &&
            writes_key(history, write, store, key) &&
            (found == NONE || write->position > history->operations[found].position))
            found = i;
    }
    return found;
}

/* A register's pending write counts only because something read it, so that read is shown too. */
static void add_witnesses(struct evidence *evidence, const struct history *history)
{
    for (size_t i = 0; i < min_u64(evidence->operations.count, SOURCES_SOUGHT_MAX); i++) {
        const struct operation *write = &history->operations[evidence->operations.items[i]];
        if (write->state != OPERATION_PENDING || history_is_keyspace(history, write->store))
            continue;
        for (uint32_t other = 0; other < history->operation_count; other++) {
            const struct operation *read = &history->operations[other];
            if (read->position != write->position || read->key != write->key ||
                read->store != write->store || read->state != OPERATION_COMPLETED ||
                !operation_is_read(read) || !value_equal(read->value, write->value))
                continue;
            add_once(evidence, other);
            break;
        }
    }
}

static uint32_t find_refused_source(const struct history *history, const struct operation *reader,
                                    const struct fault *fault)
{
    uint32_t found = find_write(history, reader->store, fault->key, reader->position, true);
    if (found == NONE) return NONE;
    uint64_t position = history->operations[found].position;
    if (!history_is_keyspace(history, reader->store))
        return position == reader->position ? found : NONE;
    bool is_latest =
        fault->writer == NONE || position > history->operations[fault->writer].position;
    return is_latest ? found : NONE;
}

void evidence_of_fault(struct evidence *evidence, const struct history *history, uint32_t operation,
                       const struct fault *fault)
{
    const struct operation *culprit = &history->operations[operation];
    uint32_t refused = find_refused_source(history, culprit, fault);
    evidence_of_pair(evidence, refused != NONE ? EVIDENCE_REFUSED_SEEN : EVIDENCE_WRONG_RESULT,
                     operation, refused != NONE ? refused : fault->writer);
    evidence->key = fault->key;
    evidence->aspect = fault->aspect;
    if (refused == NONE && culprit->version != 0)
        add_once(evidence,
                 find_write(history, culprit->store, fault->key, culprit->version, false));
    add_witnesses(evidence, history);
}

/* On Raft any later operation shows a read to be stale, but a write of its key shows it best. */
static void prefer_write_of_same_key(struct checker *checker, struct link *rank, struct link *back)
{
    const struct history *history = checker->history;
    const struct operation *stale = &history->operations[rank->before];
    struct relation relation =
        back->kind == LINK_PRECEDES ? some_observer(checker) : every_observer(checker);
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *write = &history->operations[i];
        if (write->position <= stale->position ||
            !writes_key(history, write, stale->store, stale->key) ||
            !must_precede(relation, i, rank->before))
            continue;
        rank->after = back->before = i;
        return;
    }
}

static void add_sources(struct evidence *evidence, const struct history *history)
{
    for (size_t i = 0; i < min_u64(evidence->culprit_count, SOURCES_SOUGHT_MAX); i++) {
        const struct operation *reader = &history->operations[evidence->operations.items[i]];
        bool is_cas = reader->condition != CONDITION__ALWAYS;
        if ((reader->action == ACTION__GET || is_cas) && reader->position != 0)
            add_once(evidence, find_write(history, reader->store, reader->key,
                                          reader->position - is_cas, false));
    }
}

void evidence_of_cycle(struct evidence *evidence, struct checker *checker, enum level level,
                       struct cycle *cycle)
{
    evidence_free(evidence);
    *evidence = (struct evidence){.kind = EVIDENCE_CYCLE,
                                  .level = level,
                                  .is_minimal = cycle->is_minimal,
                                  .links = cycle->links,
                                  .link_count = cycle->count,
                                  .culprit_count = cycle->count};
    struct link *links = cycle->links;
    REQUIRE(cycle->count >= 2);
    if (cycle->count == 2 && links[1].kind == LINK_RANK) {
        struct link first = links[0];
        links[0] = links[1];
        links[1] = first;
    }
    const struct history *history = checker->history;
    if (cycle->count == 2 && links[0].kind == LINK_RANK &&
        history_is_keyspace(history, history->operations[links[0].before].store))
        prefer_write_of_same_key(checker, &links[0], &links[1]);
    for (size_t i = 0; i < cycle->count; i++) {
        REQUIRE(links[i].after == links[(i + 1) % cycle->count].before);
        sequence_add(&evidence->operations, links[i].before);
    }
    add_sources(evidence, history);
    add_witnesses(evidence, history);
    if (level == LEVEL_R2)
        evidence_add_observer(evidence, checker, &(struct sequence){&links[1].before, 1, 1});
}

struct observer_builder {
    struct evidence *evidence;
    struct relation causal;
    uint8_t stages[OBSERVER_OPERATIONS_MAX];
};

enum { NOT_BEGUN, BEGUN, ENDING };

/* These two call each other, but each call advances one of at most OBSERVER_OPERATIONS_MAX. */
static void end_operation(struct observer_builder *builder, size_t at);

static void begin_operation(struct observer_builder *builder, size_t at)
{
    if (builder->stages[at] != NOT_BEGUN) return;
    builder->stages[at] = BEGUN;
    struct evidence *evidence = builder->evidence;
    const uint32_t *operations = evidence->operations.items;
    for (size_t i = 0; i < evidence->operations.count; i++) {
        if (must_precede(builder->causal, operations[i], operations[at])) end_operation(builder, i);
    }
    evidence->observed[evidence->observed_count++] = (struct observed_event){operations[at], false};
}

static void end_operation(struct observer_builder *builder, size_t at)
{
    begin_operation(builder, at);
    struct evidence *evidence = builder->evidence;
    const struct history *history = builder->causal.history;
    const uint32_t *operations = evidence->operations.items;
    if (builder->stages[at] == ENDING ||
        operation_is_open(history, &history->operations[operations[at]]))
        return;
    builder->stages[at] = ENDING;
    for (size_t i = 0; i < evidence->operations.count; i++) {
        if (has_heard(history, operations[at], operations[i])) begin_operation(builder, i);
    }
    REQUIRE(evidence->observed_count < 2 * evidence->operations.count);
    evidence->observed[evidence->observed_count++] = (struct observed_event){operations[at], true};
}

void evidence_add_observer(struct evidence *evidence, struct checker *checker,
                           const struct sequence *responses)
{
    const struct sequence *operations = &evidence->operations;
    if (operations->count > OBSERVER_OPERATIONS_MAX) return;
    struct observer_builder builder = {.evidence = evidence, .causal = some_observer(checker)};
    evidence->observed = allocate_zeroed(2 * operations->count, sizeof *evidence->observed);
    for (size_t i = 0; i < responses->count; i++) {
        for (size_t at = 0; at < operations->count; at++) {
            if (operations->items[at] == responses->items[i]) end_operation(&builder, at);
        }
    }
    for (size_t at = 0; at < operations->count; at++) end_operation(&builder, at);
}

bool evidence_is_doubtful(const struct evidence *evidence, const struct history *history)
{
    if (!evidence_is_about_order(evidence) && evidence->link_count == 0) return false;
    for (size_t i = 0; i < evidence->operations.count; i++) {
        const struct operation *operation = &history->operations[evidence->operations.items[i]];
        if (operation->invocation_stands_in || response_is_doubtful(history, operation))
            return true;
    }
    return false;
}
