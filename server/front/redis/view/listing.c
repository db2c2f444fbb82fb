/* Listing the keys that match a pattern: those of the store, a page at a time, and then those that
 * the view has written.
 *
 * A listing notes its range and its keys, so that the commit can check that no key has been created
 * in the one and none of the others deleted. */
#include "server/front/redis/resp/glob.h"
#include "server/front/redis/resp/resp.h"
#include "server/front/redis/view/internal.h"

#define PAGE_KEYS_MAX 4096
#define PAGE_MATCH_STEPS_MAX 1000000
#define WRITTEN_MATCH_STEPS_MAX 10000000
#define TEXT_SIZE_MAX (16 * MIB)

void listing_free(struct listing *listing)
{
    buffer_free(&listing->pattern);
    buffer_free(&listing->next);
    buffer_free(&listing->end);
    buffer_free(&listing->text);
    *listing = (struct listing){0};
}

static void go_beyond(struct listing *listing, struct bytes key)
{
    listing->next.size = 0;
    buffer_put(&listing->next, key);
    buffer_put_u8(&listing->next, 0);
}

static void add_match(struct view *view, struct bytes key)
{
    struct listing *listing = &view->listing;
    listing->count++;
    if (!listing->counts_only) resp_put_bulk(&(struct resp_writer){&listing->text, 2}, key);
    if (listing->text.size > TEXT_SIZE_MAX)
        view->failure = "the keys that match come to more than 16 MiB: use SCAN, outside any "
                        "transaction or script";
}

static void add_written(struct view *view, struct bytes after)
{
    size_t steps = 0;
    for (size_t i = 0; i < view->written.count && view->failure == NULL; i++) {
        const struct view_key *key = view->written.at[i];
        if (key->exists && bytes_compare(key->key, after) > 0 &&
            glob_matches(buffer_bytes(&view->listing.pattern), key->key, &steps))
            add_match(view, key->key);
        if (steps > WRITTEN_MATCH_STEPS_MAX) view->failure = "the pattern takes too long to match";
    }
    view->work += steps + view->written.count;
}

static void begin(struct view *view, struct bytes pattern, struct bytes after, bool counts_only)
{
    struct listing *listing = &view->listing;
    struct bytes prefix = glob_prefix(pattern);
    listing_free(listing);
    listing->stage = view->is_flushed ? LISTING_READY : LISTING_WANTED;
    listing->counts_only = counts_only;
    buffer_put(&listing->pattern, pattern);
    buffer_put(&listing->next, prefix);
    if (bytes_compare(after, prefix) >= 0) go_beyond(listing, after);

    struct buffer *end = &listing->end;
    buffer_put(end, prefix);
    while (end->size > 0 && end->data[end->size - 1] == UINT8_MAX) end->size--;
    if (end->size > 0) {
        end->data[end->size - 1]++;
    } else {
        buffer_put(end, ZERO_BYTE);
    }
    if (view->is_flushed) return;
    buffer_put_sized(&view->listed_ranges, buffer_bytes(&listing->next));
    buffer_put_sized(&view->listed_ranges, buffer_bytes(end));
    view_charge(view, listing->next.size + end->size);
}

const struct listing *view_list(struct view *view, struct bytes pattern, struct bytes after,
                                bool counts_only)
{
    REQUIRE(pattern.size <= KEY_SIZE_MAX);
    struct listing *listing = &view->listing;
    if (listing->stage == LISTING_NONE) begin(view, pattern, after, counts_only);
    if (listing->stage == LISTING_WANTED) return NULL;
    add_written(view, after);
    listing->stage = LISTING_NONE;
    return listing;
}

void listing_fetch(const struct listing *listing, struct steps *steps)
{
    Step *step = steps_read(steps, buffer_bytes(&listing->next));
    step->range_end = field_of_bytes(buffer_bytes(&listing->end));
    step->options->keys_only = true;
    step->options->limit = PAGE_KEYS_MAX;
}

/* A page ends early where matching is slow. */
void listing_take(struct view *view, const StepResult *page)
{
    struct listing *listing = &view->listing;
    size_t examined = 0;
    for (size_t steps = 0; examined < page->n_keys && steps < PAGE_MATCH_STEPS_MAX; examined++) {
        struct bytes key = bytes_of_field(page->keys[examined]->key);
        const struct view_key *own = view->written.count > 0 ? view_find(view, key) : NULL;
        if ((own != NULL && own->is_written) ||
            !glob_matches(buffer_bytes(&listing->pattern), key, &steps))
            continue;
        add_match(view, key);
        /* Beyond this they are too many for a commit, which its validation will say. */
        if (view->listed_keys.size <= ITEMS_SIZE_MAX) buffer_put_sized(&view->listed_keys, key);
    }
    if (page->more || examined < page->n_keys) {
        REQUIRE(examined > 0);
        go_beyond(listing, bytes_of_field(page->keys[examined - 1]->key));
    } else {
        listing->stage = LISTING_READY;
    }
}
