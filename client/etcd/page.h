/* One of etcd's answers to a range, checked and put in Lightcone's terms. */
#pragma once

#include "proto/schema/operation.h"

#define ETCD_PAGE_KEYS_MAX ITEMS_MAX

struct etcd_page {
    KeyValue *keys; /* They ascend. Each is one that an import takes. */
    size_t key_count;
    bool has_more;
    bool is_beyond_limits; /* After a failure: etcd may hold this key, but Lightcone cannot. */
};

/* The range began at `first`, and was read at `revision`. The page lives in `arena`. */
bool etcd_page_read(struct bytes message, struct bytes first, uint64_t revision,
                    struct arena *arena, struct etcd_page *page, struct error *error);

/* A key for a message: escaped, and cut short if it is long. */
struct shown_key {
    char text[512];
};

struct shown_key show_key_briefly(struct bytes key);
