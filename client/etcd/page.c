#include "client/etcd/page.h"

#include "proto/etcd/etcd.pb-c.h"
#include "proto/support/text.h"

#include <inttypes.h>
#include <stdio.h>

#define KEY_SHOWN_MAX 120

struct shown_key show_key_briefly(struct bytes key)
{
    struct shown_key shown;
    struct buffer text = {0};
    text_put_escaped(&text, bytes_of(key.data, min_u64(key.size, KEY_SHOWN_MAX)));
    snprintf(shown.text, sizeof shown.text, "'%s%s'", buffer_string(&text),
             key.size > KEY_SHOWN_MAX ? "..." : "");
    buffer_free(&text);
    return shown;
}

static bool check_limits(const Etcd__KeyValue *key, struct error *error)
{
    if (key->key.len > KEY_SIZE_MAX)
        return error_set(error, "it has %zu bytes, and Lightcone's keys have at most %d",
                         key->key.len, KEY_SIZE_MAX);
    if (key->value.len > VALUE_SIZE_MAX)
        return error_set(error, "its value has %zu bytes, and Lightcone's have at most %zu",
                         key->value.len, VALUE_SIZE_MAX);
    return key->lease >= 0 ||
           error_set(error, "its lease has the id %" PRId64 ", and Lightcone's ids are positive",
                     key->lease);
}

static bool has_possible_revisions(const Etcd__KeyValue *key, uint64_t revision)
{
    return revision > 1 && key->create_revision >= 1 && key->create_revision <= key->mod_revision &&
           (uint64_t)key->mod_revision <= revision && key->version >= 1 &&
           (uint64_t)key->version <= IMPORT_REVISION_MAX;
}

static KeyValue translate(const Etcd__KeyValue *theirs)
{
    KeyValue ours = KEY_VALUE__INIT;
    ours.key = theirs->key;
    ours.value = theirs->value;
    ours.create_revision = (uint64_t)theirs->create_revision;
    ours.mod_revision = (uint64_t)theirs->mod_revision;
    ours.change_count = (uint64_t)theirs->version;
    ours.lease = theirs->lease;
    return ours;
}

bool etcd_page_read(struct bytes message, struct bytes first, uint64_t revision,
                    struct arena *arena, struct etcd_page *page, struct error *error)
{
    *page = (struct etcd_page){0};
    const Etcd__RangeResponse *range =
        message_unpack(&etcd__range_response__descriptor, message, arena);
    if (range == NULL || range->n_kvs > ETCD_PAGE_KEYS_MAX || (range->more && range->n_kvs == 0))
        return error_set(error, "its answer to a range is malformed");
    page->keys = arena_allocate(arena, range->n_kvs * sizeof *page->keys);
    page->has_more = range->more;
    for (size_t i = 0; i < range->n_kvs; i++) {
        const Etcd__KeyValue *key = range->kvs[i];
        struct bytes name = bytes_of_field(key->key);
        bool is_in_order = i == 0 ? name.size > 0 && bytes_compare(name, first) >= 0
                                  : bytes_compare(name, bytes_of_field(page->keys[i - 1].key)) > 0;
        if (!is_in_order || !has_possible_revisions(key, revision))
            return error_set(error, "the key %s is out of order, or has revisions that cannot be",
                             show_key_briefly(name).text);
        page->is_beyond_limits = !check_limits(key, error);
        if (page->is_beyond_limits)
            return error_wrap(error, "the key %s cannot be imported", show_key_briefly(name).text);
        page->keys[page->key_count++] = translate(key);
    }
    return true;
}
