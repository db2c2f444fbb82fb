/* One member of a running etcd, as the source of an import. It is only ever read. Each call blocks,
 * and tries again after a lost connection, a change of leader or an expired token. */
#pragma once

#include "client/etcd/grpc.h"
#include "client/etcd/page.h"
#include "client/etcd/url.h"
#include "proto/wire/tls.h"

struct source_settings {
    const char *url;
    struct tls_files tls;
    const char *user, *password; /* NULL for none. */
    uint64_t timeout_ms;         /* For each sign of progress. */
};

enum source_failure { SOURCE_UNREADABLE, SOURCE_DENIED, SOURCE_COMPACTED, SOURCE_BEYOND_LIMITS };

struct source {
    struct source_settings settings;
    struct etcd_url url;
    SSL_CTX *tls;
    struct grpc_channel channel;
    bool is_connected, has_answered;
    struct grpc_call call;
    char *token;
    struct arena arena;
    size_t page_limit;
    enum source_failure failure; /* Why the last call failed. */
};

/* Checks the settings and reads their files, but does not connect. Close it either way. It must
 * not move, and it borrows the settings' strings. */
bool source_open(struct source *source, const struct source_settings *settings,
                 struct error *error);
void source_close(struct source *source);

/* Counts the keys at `*revision`. If that is 0 it counts the present ones, and sets it. */
bool source_count(struct source *source, uint64_t *revision, uint64_t *count, struct error *error);

/* The keys from `first` on, as many as make a page of a few MiB. It lasts until the next call. */
bool source_read_page(struct source *source, uint64_t revision, struct bytes first,
                      struct etcd_page *page, struct error *error);

/* The present leases by id, with the times to live that they were granted. The caller frees them.
 */
bool source_list_leases(struct source *source, Lease **leases, size_t *count, struct error *error);
