/* Operations made ready for a search: their values numbered, and a pure step function. */
#pragma once

#include "tracer/audit/check/model/access.h"
#include "tracer/audit/check/search/search.h"

/* Stands for every value that no operation tests for, and that no append can turn into one. */
#define VALUE_DEAD 0

struct step {
    uint32_t operation;
    uint32_t object;
    enum test test;
    enum change change;
    uint32_t tested;
    uint32_t written; /* For an append, the number of its text in the history. */
};

struct state {
    uint32_t value;
    bool is_open;     /* A pending write made it, so its version is `version` or any above. */
    uint64_t version; /* 0 without versions. */
};

struct object {
    uint32_t initial, unset;
    bool has_appends;
    bool is_simple; /* Only the tests for equality see its state. */
    struct observed *observed;
    size_t observed_count;
};

struct problem {
    const struct history *history;
    bool uses_versions;
    /* Those with a response, in the order of the responses; then the pending, like with like. */
    struct step *steps;
    uint32_t completed_count, count;
    struct object *objects;
    uint32_t object_count;
    uint32_t value_count; /* Appends add to it as a search goes on. */

    struct id_map numbers, appended;
    struct bytes *texts; /* For each value of an object with appends. */
    size_t text_capacity;
    struct buffer scratch;
    struct arena arena;
};

/* Leaves out the pending writes that nothing could have seen. */
void problem_init(struct problem *problem, const struct search_query *query);
void problem_free(struct problem *problem);

/* Returns false, and leaves `state` alone, if the step is not legal there. */
bool problem_apply(struct problem *problem, uint32_t step, struct state *state);

/* Whether appends alone could turn one value into the other. */
bool problem_leads_to(const struct problem *problem, uint32_t from, uint32_t to);

static inline bool steps_are_alike(const struct step *a, const struct step *b)
{
    return a->object == b->object && a->test == b->test && a->change == b->change &&
           a->tested == b->tested && a->written == b->written;
}

static inline bool step_is_blind_write(const struct step *step)
{
    return step->test == TEST_NONE && step->change == CHANGE_SET;
}

static inline bool state_equal(struct state a, struct state b)
{
    return a.value == b.value && a.is_open == b.is_open && a.version == b.version;
}
