/* What a view asks of the store: fetches, and the commit. */
#include "proto/support/cursor.h"
#include "server/front/redis/view/internal.h"

#include <stdlib.h>

#define FETCH_SIZE_FULL (256 * KIB)

static bool wants_keys(const struct view *view)
{
    return view->fetched_count < view->wanted.count;
}

bool view_must_fetch(const struct view *view)
{
    return wants_keys(view) || view->listing.stage == LISTING_WANTED;
}

void view_fetch(const struct view *view, struct arena *arena, Request *request)
{
    struct steps steps = steps_begin(arena, request);
    size_t size = 0;
    for (size_t i = view->fetched_count; i < view->wanted.count && size < FETCH_SIZE_FULL; i++) {
        steps_read(&steps, view->wanted.at[i]->key)->options->with_remaining = true;
        size += STEP_OVERHEAD + view->wanted.at[i]->key.size;
    }
    if (!wants_keys(view) && view_must_fetch(view)) listing_fetch(&view->listing, &steps);
    for (size_t i = 0; i < request->n_steps; i++)
        request->steps[i]->options->revision = view->revision;
}

void view_take(struct view *view, const Reply *reply)
{
    REQUIRE(reply->outcome == OUTCOME__OK && reply->revision > 0);
    if (view->revision == 0) view->revision = reply->revision;
    if (!wants_keys(view) && view_must_fetch(view)) {
        REQUIRE(reply->n_results == 1);
        listing_take(view, reply->results[0]);
        return;
    }
    /* What a full reply leaves out stays wanted. */
    for (size_t i = 0; i < reply->n_results && !reply->results[i]->more; i++) {
        const StepResult *result = reply->results[i];
        REQUIRE(wants_keys(view));
        view_learn(view, view->wanted.at[view->fetched_count++],
                   result->n_keys > 0 ? result->keys[0] : NULL);
    }
}

/* It stops once the request is too large anyway. */
static void compare_reads(const struct view *view, struct steps *steps, const Step *test)
{
    for (size_t i = 0; i < view->all.count && test->n_compares <= STEPS_MAX; i++) {
        const struct view_key *key = view->all.at[i];
        if (key->was_read)
            steps_compare(steps, key->key, ATTRIBUTE__BY_MOD_REVISION, RELATION__EQUAL,
                          (int64_t)key->mod_revision);
    }
    struct cursor in = cursor_over(buffer_bytes(&view->listed_keys));
    while (in.left > 0 && test->n_compares <= STEPS_MAX)
        steps_compare_existence(steps, cursor_sized(&in), true);
    in = cursor_over(buffer_bytes(&view->listed_ranges));
    while (in.left > 0 && test->n_compares <= STEPS_MAX) {
        Compare *no_phantom = steps_compare(steps, cursor_sized(&in), ATTRIBUTE__BY_CREATE_REVISION,
                                            RELATION__LESS, (int64_t)view->revision + 1);
        no_phantom->range_end = field_of_bytes(cursor_sized(&in));
    }
}

static void write_key(struct steps *steps, const struct view_key *key)
{
    if (!key->exists) {
        steps_delete(steps, key->key);
        return;
    }
    Step *step = steps_put(steps, key->key,
                           key->keeps_value ? (struct bytes){0} : buffer_bytes(&key->value));
    step->keeps_value = key->keeps_value;
    step->keeps_lease = key->keeps_lease;
    if (key->keeps_lease) return;
    step->lease = key->lease;
    step->ttl_ms = key->lease == 0 ? key->ttl_ms : 0;
}

static int compare_keys(const void *a, const void *b)
{
    return bytes_compare((*(struct view_key *const *)a)->key, (*(struct view_key *const *)b)->key);
}

/* A transaction may not delete a key and put it, so a flush deletes the gaps between the writes. */
static void delete_unwritten(struct view *view, struct steps *steps)
{
    struct view_keys *written = &view->written;
    if (written->count > 1)
        qsort(written->at, written->count, sizeof(struct view_key *), compare_keys);
    struct bytes first = ZERO_BYTE;
    for (size_t i = 0; i < written->count; i++) {
        struct bytes key = written->at[i]->key;
        if (bytes_compare(first, key) < 0)
            steps_delete(steps, first)->range_end = field_of_bytes(key);
        uint8_t *next = arena_allocate(steps->arena, key.size + 1);
        bytes_copy_to(next, key);
        next[key.size] = 0;
        first = bytes_of(next, key.size + 1);
    }
    steps_delete(steps, first)->range_end = field_of_bytes(ZERO_BYTE);
}

void view_commit(struct view *view, struct arena *arena, Request *request)
{
    REQUIRE(view->failure == NULL && view_has_writes(view));
    struct steps steps = steps_begin(arena, request);
    Step *test = steps_if(&steps);
    compare_reads(view, &steps, test);
    if (view->is_flushed) delete_unwritten(view, &steps);
    for (size_t i = 0; i < view->written.count; i++) write_key(&steps, view->written.at[i]);
    test->then_count = (uint32_t)request->n_steps - 1;
}
