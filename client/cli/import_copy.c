/* Making the cluster the same as one revision of the source. Each page is compared with what the
 * cluster has, and only the differences are sent. So one walk serves to copy, to go on after a
 * kill, to catch up with a later revision, and to check. */
#include "client/cli/import_internal.h"
#include "client/cli/lease_id.h"
#include "client/library/wire_request.h"

#include <inttypes.h>
#include <stdlib.h>

/* A part ends at this size. One more key of the greatest size still fits an operation. */
#define PART_SIZE_FULL MIB
_Static_assert(PART_SIZE_FULL + KEY_SIZE_MAX + VALUE_SIZE_MAX <= ITEMS_SIZE_MAX, "a part fits");

static const struct bytes no_bound = {(const uint8_t *)"", 1};

const struct lightcone_result *import_send(struct import *import, Import *part)
{
    Request request = REQUEST__INIT;
    request.action = ACTION__IMPORT;
    request.revision = import->revision;
    request.import = part;
    return handle_execute(import->cli->client, &request);
}

const struct lightcone_result *import_read(struct import *import, struct bytes first,
                                           struct bytes end, uint64_t limit)
{
    RangeOptions options = RANGE_OPTIONS__INIT;
    options.revision = import->revision;
    options.limit = limit;
    options.count_only = limit == 0;
    options.sees_import = true;
    Step step = STEP__INIT;
    step.key = field_of_bytes(first);
    step.range_end = field_of_bytes(end);
    step.options = &options;
    Request request = REQUEST__INIT;
    request.action = ACTION__READ_TXN;
    request.steps = (Step *[]){&step};
    request.n_steps = 1;
    return handle_execute(import->cli->client, &request);
}

static struct bytes key_after(struct buffer *storage, struct bytes key)
{
    storage->size = 0;
    buffer_put(storage, key);
    buffer_put_u8(storage, 0);
    return buffer_bytes(storage);
}

static bool is_same_key(const KeyValue *theirs, const struct lightcone_key_value *ours)
{
    return theirs->create_revision == ours->create_revision &&
           theirs->mod_revision == ours->mod_revision &&
           theirs->change_count == ours->change_count && theirs->lease == ours->lease &&
           bytes_equal(bytes_of_field(theirs->value), bytes_of_public(ours->value));
}

/* What one page of the source and one of the cluster differ in. */
struct differences {
    KeyValue *keys[ETCD_PAGE_KEYS_MAX + ITEMS_MAX];
    size_t count;
    struct arena arena;
};

static void note_surplus(struct differences *found, struct bytes key)
{
    KeyValue *removal = arena_allocate(&found->arena, sizeof *removal);
    key_value__init(removal);
    removal->key = field_of_bytes(arena_copy(&found->arena, key));
    found->keys[found->count++] = removal;
}

/* Goes as far as `ours` does, and moves `*next` past the source's keys up to there. */
static void find_differences(const struct etcd_page *page, size_t *next,
                             const struct lightcone_step_result *ours, struct differences *found)
{
    REQUIRE(ours->key_count <= ITEMS_MAX);
    found->count = 0;
    arena_reset(&found->arena);
    for (size_t at = 0; at < ours->key_count || (!ours->more && *next < page->key_count);) {
        KeyValue *theirs = *next < page->key_count ? &page->keys[*next] : NULL;
        int order = theirs == NULL          ? 1
                    : at == ours->key_count ? -1
                                            : bytes_compare(bytes_of_field(theirs->key),
                                                            bytes_of_public(ours->keys[at]->key));
        if (order > 0) {
            note_surplus(found, bytes_of_public(ours->keys[at]->key));
        } else if (order < 0 || !is_same_key(theirs, ours->keys[at])) {
            found->keys[found->count++] = theirs;
        }
        *next += order <= 0;
        at += order >= 0;
    }
}

static bool send_keys(struct import *import, struct differences *found)
{
    for (size_t at = 0; at < found->count;) {
        Import part = IMPORT__INIT;
        part.keys = &found->keys[at];
        for (size_t size = 0; at < found->count && part.n_keys < ITEMS_MAX && size < PART_SIZE_FULL;
             at++, part.n_keys++)
            size += found->keys[at]->key.len + found->keys[at]->value.len;
        if (!import_accept(import, import_send(import, &part))) return false;
        import->written_count += part.n_keys;
    }
    return true;
}

static bool report_difference(struct import *import, const char *what, const char *name)
{
    import_fail(import, EXIT_NO_MATCH, LIGHTCONE_MISMATCH, "the %s %s is not as in etcd", what,
                name);
    import->stop = STOP_DIFFERS;
    return false;
}

/* The page has all the source's keys from `first` up to `end`. */
static bool match_page(struct import *import, const struct etcd_page *page, struct bytes first,
                       struct bytes end, bool mends)
{
    struct differences found = {0};
    struct buffer cursor = {0};
    size_t next = 0;
    bool is_ok = true;
    for (bool has_more = true; is_ok && has_more;) {
        const struct lightcone_result *result = import_read(import, first, end, ITEMS_MAX);
        if (!(is_ok = import_accept(import, result))) break;
        const struct lightcone_step_result *ours = result->steps[0];
        find_differences(page, &next, ours, &found);
        has_more = ours->more;
        if (has_more)
            first = key_after(&cursor, bytes_of_public(ours->keys[ours->key_count - 1]->key));
        if (mends) {
            is_ok = send_keys(import, &found);
        } else if (found.count > 0) {
            struct bytes key = bytes_of_field(found.keys[0]->key);
            is_ok = report_difference(import, "key", show_key_briefly(key).text);
        }
    }
    arena_free(&found.arena);
    buffer_free(&cursor);
    return is_ok;
}

static bool match_pages(struct import *import, struct buffer bounds[2])
{
    struct bytes first = no_bound;
    for (size_t turn = 0;; turn++) {
        struct etcd_page page;
        if (!source_read_page(&import->source, import->revision, first, &page, &import->error))
            return import_fail_at_source(import);
        struct bytes end = no_bound;
        if (page.has_more)
            end = key_after(&bounds[turn % 2], bytes_of_field(page.keys[page.key_count - 1].key));
        uint64_t written_before = import->written_count;
        if (!match_page(import, &page, first, end, import->is_open) ||
            (import->written_count > written_before &&
             !match_page(import, &page, first, end, false)))
            return false;
        import->checked_count += page.key_count;
        import_show_progress(import);
        if (!page.has_more) return true;
        first = end;
    }
}

bool import_match_keys(struct import *import)
{
    struct buffer bounds[2] = {{0}, {0}};
    import->checked_count = import->shown_percent = 0;
    bool is_ok = match_pages(import, bounds);
    buffer_free(&bounds[0]);
    buffer_free(&bounds[1]);
    if (!is_ok) return false;

    /* Each side counts for itself, which would show a key that fell between two pages. */
    const struct lightcone_result *ours = import_read(import, no_bound, no_bound, 0);
    return import_accept(import, ours) &&
           (ours->steps[0]->count == import->key_count ||
            import_fail(import, EXIT_NO_MATCH, LIGHTCONE_MISMATCH,
                        "etcd counts %" PRIu64 " keys, and the cluster %" PRIu64, import->key_count,
                        ours->steps[0]->count));
}

struct lease_list {
    Lease *items;
    size_t count, capacity;
};

static void add_lease(struct lease_list *list, int64_t id, uint64_t ttl_ms)
{
    list->items = array_reserve(list->items, &list->capacity, list->count + 1, sizeof(Lease));
    Lease *lease = &list->items[list->count++];
    lease__init(lease);
    lease->id = id;
    lease->ttl_ms = ttl_ms;
}

static bool find_lease_differences(struct import *import, const struct lease_list *theirs,
                                   bool removes, struct lease_list *found)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_LIST);
    const Lease *next = theirs->items, *end = next + theirs->count;
    found->count = 0;
    for (bool has_more = true; has_more;) {
        const struct lightcone_result *page = lightcone_execute(import->cli->client, &request);
        if (!import_accept(import, page)) return false;
        for (size_t i = 0; i < page->lease_count; i++) {
            const struct lightcone_lease *ours = page->leases[i];
            for (; next < end && next->id < ours->id; next++)
                add_lease(found, next->id, next->ttl_ms);
            uint64_t ttl_ms = next < end && next->id == ours->id ? next++->ttl_ms : 0;
            if (ttl_ms != ours->ttl_ms && (ttl_ms != 0 || removes))
                add_lease(found, ours->id, ttl_ms);
            request.lease = ours->id;
        }
        has_more = page->more;
    }
    for (; next < end; next++) add_lease(found, next->id, next->ttl_ms);
    return true;
}

static bool send_leases(struct import *import, const struct lease_list *found)
{
    for (size_t at = 0; at < found->count;) {
        Lease *leases[ITEMS_MAX];
        Import part = IMPORT__INIT;
        part.leases = leases;
        while (at < found->count && part.n_leases < ITEMS_MAX)
            leases[part.n_leases++] = &found->items[at++];
        if (!import_accept(import, import_send(import, &part))) return false;
    }
    return true;
}

bool import_match_leases(struct import *import, bool removes)
{
    REQUIRE(import->is_open);
    struct lease_list theirs = {0}, found = {0};
    bool is_ok =
        (source_list_leases(&import->source, &theirs.items, &theirs.count, &import->error) ||
         import_fail_at_source(import)) &&
        find_lease_differences(import, &theirs, removes, &found) && send_leases(import, &found) &&
        find_lease_differences(import, &theirs, removes, &found) &&
        (found.count == 0 ||
         report_difference(import, "lease", lease_id_format(found.items[0].id).text));
    import->lease_count = theirs.count;
    free(theirs.items);
    free(found.items);
    return is_ok;
}
