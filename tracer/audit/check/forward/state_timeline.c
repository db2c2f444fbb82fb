/* The part of the checker's state that revisions, leases and watches add. */
#include "tracer/audit/check/forward/archive_internal.h"

#include <stdlib.h>

/* Grows by pieces, so that a damaged size cannot ask for more memory than the state has bytes. */
static void pass_buffer(struct archive *archive, struct buffer *buffer)
{
    uint64_t size = archive_pass_count(archive, buffer->size, UINT32_MAX);
    if (!archive_is_reading(archive)) archive_pass(archive, buffer->data, size);
    while (archive_is_reading(archive) && buffer->size < size && !archive->has_failed) {
        size_t part = min_u64(size - buffer->size, 64 * KIB);
        archive_pass(archive, buffer_extend(buffer, part), part);
    }
}

static bool is_list_of_keys(const struct buffer *keys)
{
    struct cursor in = cursor_over(buffer_bytes(keys));
    while (in.left > 0) cursor_take(&in, cursor_bounded(&in, KEY_SIZE_MAX));
    return !in.failed;
}

static void pass_leases(struct archive *archive, struct timeline *timeline)
{
    struct id_map *leases = &timeline->leases;
    uint64_t count = archive_pass_count(archive, leases->count, INT32_MAX);
    for (size_t slot = 0; count-- > 0 && !archive->has_failed; slot++) {
        while (!archive_is_reading(archive) && leases->slots[slot].value == NULL) slot++;
        struct lease *lease = archive_is_reading(archive) ? NULL : leases->slots[slot].value;
        struct trace_lease state = lease != NULL ? lease->state : (struct trace_lease){0};
        PASS(archive, state);
        if (lease == NULL) {
            if (!archive_expect(archive, id_map_get(leases, 0, (uint64_t)state.id) == NULL)) return;
            lease = timeline_add_lease(timeline, state);
        }
        PASS(archive, lease->key_count);
        PASS(archive, lease->listed_count);
        pass_buffer(archive, &lease->keys);
        archive_expect(archive, is_list_of_keys(&lease->keys));
    }
}

/* Of a ring that has had `count` items, only the part that is used. */
static void *pass_used(struct archive *archive, void *items, uint64_t count, size_t count_max,
                       size_t item_size)
{
    if (count == 0) return items;
    if (items == NULL) items = allocate_zeroed(count_max, item_size);
    archive_pass(archive, items, min_u64(count, count_max) * item_size);
    return items;
}

static void pass_page(struct archive *archive, struct page_summary *summary,
                      struct change_page *page)
{
    PASS(archive, *summary);
    if (!archive_expect(archive,
                        summary->count <= PAGE_CHANGES_MAX && summary->size <= sizeof page->data))
        *summary = (struct page_summary){0};
    archive_pass(archive, page->in_order, summary->count * sizeof *page->in_order);
    archive_pass(archive, page->marks, summary->count * sizeof *page->marks);
    if (summary->is_sorted)
        archive_pass(archive, page->by_key, summary->count * sizeof *page->by_key);
    archive_pass(archive, page->data, summary->size);
}

/* Only the pages in memory are saved, so that a checkpoint stays small. */
static void pass_changes(struct archive *archive, struct changes *changes)
{
    uint64_t kept_after = changes->kept_after;
    if (changes->first < changes->first_in_memory)
        kept_after = changes_page(changes, changes->first_in_memory - 1)->summary.last_revision;
    PASS(archive, kept_after);
    if (archive_is_reading(archive)) changes->kept_after = kept_after;
    uint64_t count =
        archive_pass_count(archive, changes->end - changes->first_in_memory, PAGES_MAX);
    for (uint64_t i = 0; i < count && !archive->has_failed; i++) {
        struct held_page *held = archive_is_reading(archive)
                                     ? changes_add_page(changes)
                                     : changes_page(changes, changes->first_in_memory + i);
        pass_page(archive, &held->summary, held->page);
    }
}

void archive_pass_timeline(struct archive *archive, struct timeline *timeline)
{
    PASS(archive, timeline->at);
    timeline->compactions = pass_used(archive, timeline->compactions, timeline->at.compaction_count,
                                      COMPACTIONS_MAX, sizeof *timeline->compactions);
    timeline->lease_images =
        pass_used(archive, timeline->lease_images, timeline->at.lease_image_count, LEASE_IMAGES_MAX,
                  sizeof *timeline->lease_images);
    pass_leases(archive, timeline);
    pass_changes(archive, &timeline->changes);
}

static bool is_sound_watcher(const struct archive *archive, const struct watcher_progress *at)
{
    const struct id_map *map = &archive->forward->watches.map;
    return at->client != 0 && at->entry_slot < archive->forward->width &&
           at->number <= archive->forward->serial && id_map_get(map, 0, at->number) == NULL &&
           (!at->is_open || id_map_get(map, at->client, at->sequence) == NULL);
}

static void pass_watcher(struct archive *archive, struct watcher *watcher)
{
    struct watcher_progress at = watcher != NULL ? watcher->at : (struct watcher_progress){0};
    PASS(archive, at);
    if (watcher == NULL) {
        if (!archive_expect(archive, is_sound_watcher(archive, &at))) return;
        watcher = watcher_add(&archive->forward->watches, &at);
    }
    archive_pass(archive, watcher->text, (size_t)at.key_size + at.detail_size);
    struct trace_request request = watcher_request(watcher);
    if (at.is_watch) watcher->watch.bounds = watch_of(&request).bounds;
    PASS(archive, watcher->watch.at);
}

void archive_pass_watches(struct archive *archive, struct watches *watches)
{
    size_t count = 0;
    for (size_t slot = 0; slot < watches->map.capacity; slot++)
        count += watcher_in_slot(watches, slot) != NULL;
    count = archive_pass_count(archive, count, WATCHERS_SIZE_MAX);
    for (size_t slot = 0; count-- > 0 && !archive->has_failed; slot++) {
        while (!archive_is_reading(archive) && watcher_in_slot(watches, slot) == NULL) slot++;
        pass_watcher(archive, archive_is_reading(archive) ? NULL : watcher_in_slot(watches, slot));
    }
    pass_buffer(archive, &watches->queue);
    struct delivery delivery;
    for (struct cursor in = cursor_over(buffer_bytes(&watches->queue));
         in.left > 0 &&
         archive_expect(archive, queued_reply_read(archive->forward, &in, &delivery));)
        continue;
}
