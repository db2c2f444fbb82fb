/* The table of leases, and their keys. Each change leaves an image of what it replaced, for results
 * that come late. In mid-life a lease that is not in the table may exist or not. */
#include "proto/support/cursor.h"
#include "tracer/audit/check/model/replay_internal.h"

#include <stdlib.h>

#define KEYS_LEFT_MAX 16 /* In a lease's list, besides as many as are still attached. */

static struct lease *find(const struct timeline *timeline, int64_t id)
{
    return id_map_get(&timeline->leases, 0, (uint64_t)id);
}

struct lease *timeline_add_lease(struct timeline *timeline, struct trace_lease state)
{
    REQUIRE(find(timeline, state.id) == NULL);
    struct lease *lease = allocate_zeroed(1, sizeof *lease);
    lease->state = state;
    id_map_put(&timeline->leases, 0, (uint64_t)state.id, lease);
    return lease;
}

static struct lease *find_or_add(struct timeline *timeline, int64_t id)
{
    struct lease *lease = find(timeline, id);
    return lease != NULL ? lease : timeline_add_lease(timeline, (struct trace_lease){.id = id});
}

static struct lease_state latest_state(const struct timeline *timeline, int64_t id)
{
    const struct lease *lease = find(timeline, id);
    return lease != NULL ? (struct lease_state){lease->state, true}
                         : (struct lease_state){.lease.id = id};
}

static void keep_image(struct step *step, int64_t id)
{
    struct timeline *timeline = step->timeline;
    if (timeline->lease_images == NULL)
        timeline->lease_images = allocate_zeroed(LEASE_IMAGES_MAX, sizeof *timeline->lease_images);
    timeline->lease_images[timeline->at.lease_image_count++ % LEASE_IMAGES_MAX] =
        (struct lease_image){latest_state(timeline, id), step->reply->position};
}

void lease_set(struct step *step, struct trace_lease state)
{
    if (step->keys->is_past) return;
    keep_image(step, state.id);
    find_or_add(step->timeline, state.id)->state = state;
}

void lease_end(struct step *step, int64_t id)
{
    if (find(step->timeline, id) == NULL) return;
    keep_image(step, id);
    struct lease *lease = id_map_remove(&step->timeline->leases, 0, (uint64_t)id);
    buffer_free(&lease->keys);
    free(lease);
}

/* Most leases have one key, so a list begins no larger than that. */
static void list_key(struct lease *lease, struct bytes key)
{
    struct buffer *keys = &lease->keys;
    if (keys->data == NULL) {
        keys->capacity = key.size + VARINT_SIZE_MAX;
        keys->data = allocate(keys->capacity);
    }
    buffer_put_sized(keys, key);
    lease->key_count++;
    lease->listed_count++;
}

void lease_attach(struct step *step, int64_t id, struct bytes key)
{
    struct lease *lease = find_or_add(step->timeline, id);
    list_key(lease, key);
    if (lease->listed_count > 2 * lease->key_count + KEYS_LEFT_MAX) step->untidy_lease = id;
}

void lease_detach(struct step *step, int64_t id)
{
    struct lease *lease = find(step->timeline, id);
    if (lease != NULL && lease->key_count > 0) lease->key_count--;
    if (id < 0) lease_end(step, id);
}

/* The first of the images that the operation's own position and later ones left. Returns whether
 * all of those are kept. */
static bool find_later_images(struct step *step, uint64_t *first)
{
    const struct timeline *timeline = step->timeline;
    uint64_t count = timeline->at.lease_image_count;
    for (*first = count; step->keys->is_past && *first > 0; --*first) {
        if (count - *first == LEASE_IMAGES_MAX) {
            step->keys->lacks_past = true;
            return false;
        }
        if (timeline->lease_images[(*first - 1) % LEASE_IMAGES_MAX].position <=
            position_before(step))
            break;
    }
    return true;
}

bool lease_look_up(struct step *step, int64_t id, struct lease_state *state)
{
    const struct timeline *timeline = step->timeline;
    uint64_t at;
    *state = latest_state(timeline, id);
    if (!find_later_images(step, &at)) return false;
    for (; at < timeline->at.lease_image_count; at++) {
        const struct lease_state *before = &timeline->lease_images[at % LEASE_IMAGES_MAX].before;
        if (before->lease.id != id) continue;
        *state = *before;
        break;
    }
    return state->is_present || !timeline->at.is_mid_life;
}

static bool is_attached(const struct key_state *state, int64_t id)
{
    return state->is_present && state->knows & KNOWS_LEASE && state->lease == id;
}

struct rows lease_list_keys(struct step *step, int64_t id, const struct undone *undone)
{
    struct rows rows = {0};
    const struct lease *lease = find(step->timeline, id);
    struct cursor in = cursor_over(lease != NULL ? buffer_bytes(&lease->keys) : (struct bytes){0});
    while (in.left > 0) {
        struct bytes key = arena_copy(&step->timeline->arena, cursor_sized(&in));
        if (undone->rows.count > 0 && names_number(&undone->names, key) != UINT32_MAX) continue;
        const struct key_state *state = look_up_key(step, key);
        if (is_attached(state, id)) rows_add(step, &rows, key, state);
    }
    for (size_t i = 0; i < undone->rows.count; i++) {
        const struct row *row = &undone->rows.items[i];
        if (is_attached(&row->state, id)) rows_add(step, &rows, row->key, &row->state);
    }
    rows_sort(&rows);
    size_t kept = 0;
    for (size_t i = 0; i < rows.count; i++) {
        if (kept == 0 || !bytes_equal(rows.items[kept - 1].key, rows.items[i].key))
            rows.items[kept++] = rows.items[i];
    }
    rows.count = kept;
    return rows;
}

void lease_tidy(struct step *step)
{
    struct lease *lease = find(step->timeline, step->untidy_lease);
    if (lease == NULL) return;
    struct rows rows = lease_list_keys(step, step->untidy_lease, &(struct undone){0});
    buffer_free(&lease->keys);
    *lease = (struct lease){.state = lease->state};
    for (size_t i = 0; i < rows.count; i++) list_key(lease, rows.items[i].key);
    free(rows.items);
}

static int compare_ids(const void *left, const void *right)
{
    const struct trace_lease *a = left, *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

struct trace_lease *leases_granted_after(struct step *step, int64_t after, size_t *count)
{
    const struct timeline *timeline = step->timeline;
    uint64_t at, end = timeline->at.lease_image_count;
    if (!find_later_images(step, &at)) return NULL;
    struct trace_lease *found =
        reallocate(NULL, timeline->leases.count + (end - at) + 1, sizeof *found);
    struct id_map changed = {0};
    *count = 0;
    for (; at < end; at++) {
        struct lease_state *before = &timeline->lease_images[at % LEASE_IMAGES_MAX].before;
        if (id_map_get(&changed, 0, (uint64_t)before->lease.id) != NULL) continue;
        id_map_put(&changed, 0, (uint64_t)before->lease.id, before);
        if (before->is_present && before->lease.id > after) found[(*count)++] = before->lease;
    }
    for (size_t i = 0; i < timeline->leases.capacity; i++) {
        const struct lease *lease = timeline->leases.slots[i].value;
        if (lease != NULL && lease->state.id > after &&
            id_map_get(&changed, 0, (uint64_t)lease->state.id) == NULL)
            found[(*count)++] = lease->state;
    }
    id_map_free(&changed);
    qsort(found, *count, sizeof *found, compare_ids);
    return found;
}
