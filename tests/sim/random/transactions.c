#include "tests/sim/random/transactions.h"

#include "tests/sim/world/requests.h"

#define OWN_KEY_COUNT 4
#define DEPTH_MAX 2

static struct span draw_own_span(struct random *random, bool is_one_key)
{
    struct span span = {"m0", ""};
    if (is_one_key || one_in(random, 2)) span.key[1] += (char)random_below(random, OWN_KEY_COUNT);
    if (is_one_key) return span;
    span.end[0] = 'm';
    span.end[1] = (char)(span.key[1] + (int)random_between(random, 1, OWN_KEY_COUNT));
    return span;
}

struct span draw_span(struct random *random)
{
    if (one_in(random, 4)) return (struct span){{one_in(random, 2) ? KEY_PREFIX[0] : 'm'}, "z"};
    return draw_own_span(random, one_in(random, 3));
}

uint64_t draw_revision(const struct workload *workload)
{
    struct random *random = &workload->world->random;
    uint64_t latest = workload->revision + (one_in(random, 8) ? 2 : 0);
    uint64_t age = random_below(random, one_in(random, 4) ? 24 : 5);
    return latest > age ? latest - age : 1;
}

int64_t draw_lease(const struct workload *workload)
{
    struct world *world = workload->world;
    const struct expiries *known = &world->expiries;
    int64_t lease = 0;
    if (known->count > 0) lease = known->promises[random_below(&world->random, known->count)].lease;
    return lease > 0 ? lease : random_between(&world->random, 1, 2);
}

uint64_t draw_ttl_ms(struct world *world)
{
    uint64_t timeout_ms = world->timeout_us / 1000;
    if (one_in(&world->random, 8)) return LASTING_TTL_ELECTIONS * timeout_ms;
    return 1 + random_below(&world->random, 3 * timeout_ms);
}

struct draft {
    const struct workload *workload;
    struct random *random;
    struct arena *arena;
    Request *request;
};

static struct text unique_text(const struct draft *draft, const char *prefix)
{
    struct text text;
    snprintf(text.chars, TEXT_MAX, "%s%zu0%zu", prefix, draft->workload->world->call_count + 1,
             draft->request->n_steps);
    return text;
}

static void draw_put(const struct draft *draft)
{
    struct random *random = draft->random;
    Step *step = add_put(draft->arena, draft->request, draw_own_span(random, true).key,
                         unique_text(draft, "").chars);
    step->return_previous = one_in(random, 3);
    step->keeps_value = one_in(random, 16);
    if (step->keeps_value) step->value.len = 0;
    if (!(draft->workload->plan->features & FEATURE_LEASES) || one_in(random, 3)) return;
    if (one_in(random, 8)) {
        step->keeps_lease = true;
    } else if (draft->workload->world->expiries.count > 0 && !one_in(random, 4)) {
        step->lease = draw_lease(draft->workload);
    } else {
        step->ttl_ms = draw_ttl_ms(draft->workload->world);
        if (one_in(random, 2))
            step->key = field_of_text(draft->arena, unique_text(draft, WRITE_ONCE_PREFIX).chars);
    }
}

static void draw_delete(const struct draft *draft)
{
    struct span span = draw_own_span(draft->random, one_in(draft->random, 2));
    add_step(draft->arena, draft->request, STEP_KIND__DELETE_STEP, span.key, span.end)
        ->return_previous = one_in(draft->random, 2);
}

static uint64_t draw_bound(const struct draft *draft)
{
    return one_in(draft->random, 12) ? draw_revision(draft->workload) : 0;
}

static void draw_range(const struct draft *draft)
{
    struct random *random = draft->random;
    struct span span = draw_span(random);
    RangeOptions *options = add_range(draft->arena, draft->request, span.key, span.end);
    if (span.end[0] == 'z' && one_in(random, 2)) /* No upper bound. */
        draft->request->steps[draft->request->n_steps - 1]->range_end.data[0] = 0;
    if (one_in(random, 3)) options->revision = draw_revision(draft->workload);
    if (one_in(random, 3)) options->limit = random_between(random, 1, 2);
    if (one_in(random, 3)) options->sort_by = random_between(random, 1, ATTRIBUTE__BY_VALUE);
    options->descending = one_in(random, 3);
    options->keys_only = one_in(random, 6);
    options->count_only = one_in(random, 8);
    options->with_remaining = one_in(random, 8);
    options->min_mod_revision = draw_bound(draft);
    options->max_mod_revision = draw_bound(draft);
    options->min_create_revision = draw_bound(draft);
    options->max_create_revision = draw_bound(draft);
}

static void draw_compare(const struct draft *draft, Step *step)
{
    struct random *random = draft->random;
    struct span span = draw_own_span(random, one_in(random, 2));
    Attribute attribute = random_between(random, ATTRIBUTE__BY_CHANGE_COUNT, ATTRIBUTE__BY_LEASE);
    Compare *compare = add_compare(draft->arena, step, span.key, attribute, 0);
    compare->range_end = field_of_text(draft->arena, span.end);
    compare->relation = random_between(random, RELATION__EQUAL, RELATION__GREATER);
    if (attribute == ATTRIBUTE__BY_VALUE) {
        compare->value = field_of_text(draft->arena, "3");
    } else if (attribute == ATTRIBUTE__BY_CHANGE_COUNT) {
        compare->number = random_between(random, 0, 3);
    } else if (!one_in(random, 3)) {
        compare->number = attribute == ATTRIBUTE__BY_LEASE
                              ? draw_lease(draft->workload)
                              : (int64_t)draw_revision(draft->workload);
    }
}

/* Returns how many steps it added, with the nested ones. */
// NOLINTNEXTLINE(misc-no-recursion): DEPTH_MAX bounds it.
static uint32_t draw_steps(const struct draft *draft, unsigned count, unsigned depth)
{
    struct random *random = draft->random;
    Request *request = draft->request;
    size_t first = request->n_steps;
    for (; count > 0 && request->n_steps < SIM_STEPS_MAX; count--) {
        if (depth < DEPTH_MAX && one_in(random, 4)) {
            Step *step = add_step(draft->arena, request, STEP_KIND__IF_STEP, "", "");
            draw_compare(draft, step);
            if (one_in(random, 4)) draw_compare(draft, step);
            step->then_count = draw_steps(draft, random_between(random, 1, 2), depth + 1);
            step->else_count = draw_steps(draft, random_between(random, 0, 2), depth + 1);
        } else if (request->action == ACTION__READ_TXN || one_in(random, 5)) {
            draw_range(draft);
        } else if (one_in(random, 5)) {
            draw_delete(draft);
        } else {
            draw_put(draft);
        }
    }
    return (uint32_t)(request->n_steps - first);
}

/* One that would change a key twice is drawn again. */
Request *draw_transaction(const struct workload *workload, bool writes)
{
    struct world *world = workload->world;
    struct draft draft = {workload, &world->random, &world->arena, NULL};
    struct error invalid;
    do {
        draft.request = new_request(draft.arena, writes ? ACTION__TXN : ACTION__READ_TXN);
        draw_steps(&draft, random_between(draft.random, 1, writes ? 4 : 2), 0);
    } while (!request_validate(draft.request, &invalid));
    return draft.request;
}

Request *draw_plain_write(struct world *world)
{
    static const Action actions[] = {ACTION__PUT, ACTION__DEL, ACTION__INCR};
    Request *request =
        new_request(&world->arena, actions[random_below(&world->random, COUNT_OF(actions))]);
    request->key = field_of_text(&world->arena, draw_own_span(&world->random, true).key);
    if (request->action == ACTION__PUT) request->value = field_of_text(&world->arena, "3");
    request->delta = request->action == ACTION__INCR;
    return request;
}
