/* The raft store as an optimistic transaction sees it: the keys that it has fetched, all at one
 * revision, under the writes that it has made and not yet committed.
 *
 * A view does no I/O. Reading a key that it lacks fails, and leaves the key wanted. The owner sends
 * `view_fetch`, passes the reply to `view_take`, and runs the command again. So a command must do
 * all its reading before it writes. In the end `view_commit` gives one transaction, which writes
 * only if everything that was read is still so. */
#pragma once

#include "proto/schema/operation.h"
#include "proto/support/id_map.h"

#define VIEW_SIZE_MAX (64 * MIB)

struct view_key {
    struct bytes key;
    bool exists;
    struct buffer value;
    uint64_t ttl_ms; /* 0 if it does not expire. */
    int64_t lease;   /* A granted one, or 0. */

    uint64_t mod_revision;  /* As it was fetched. */
    uint64_t missing_since; /* For the owner: the revision at which WATCH found it missing. */

    /* The view's own. */
    bool is_known, is_wanted, was_read, is_written;
    bool keeps_value, keeps_lease; /* Those in the store. */
};

struct view_keys {
    struct view_key **at;
    size_t count, capacity;
};

/* The keys that match a pattern, gathered a page at a time. */
struct listing {
    enum { LISTING_NONE, LISTING_WANTED, LISTING_READY } stage;
    struct buffer pattern, next, end;
    bool counts_only;
    size_t count;
    struct buffer text; /* The keys, as bulk strings. */
};

/* All zeroes but `seed` is an empty view. */
struct view {
    uint64_t seed;
    uint64_t revision;   /* 0 until the first fetch. */
    const char *failure; /* A limit that it has passed. Nothing may be committed then. */
    size_t size;
    size_t work; /* In bytes touched. The owner resets it. */

    struct id_map by_key;
    struct view_keys all, wanted, written;
    size_t fetched_count; /* Of `wanted`. */
    bool is_flushed;

    struct listing listing;
    struct buffer listed_ranges, listed_keys; /* What listings have read, as sized strings. */
};

void view_free(struct view *view);

/* Keys are valid ones. What comes out lasts as long as the view. */
struct view_key *view_find(const struct view *view, struct bytes key);
/* True if the key is there already. Unlike reading, it does not make the commit depend on it. */
bool view_want(struct view *view, struct bytes key);
/* NULL if it must be fetched. */
struct view_key *view_read(struct view *view, struct bytes name);

/* Creates or replaces the key, with no expiry. */
struct view_key *view_put(struct view *view, struct bytes name, struct bytes value);
void view_delete(struct view *view, struct bytes name);
void view_flush(struct view *view);

/* These take a key that has been read or put. Changing its value keeps its expiry, and creates it
 * if it is missing. A gap before `offset` is filled with zeroes. */
void view_replace(struct view *view, struct view_key *key, struct bytes value);
void view_overwrite(struct view *view, struct view_key *key, size_t offset, struct bytes part);
void view_expire(struct view *view, struct view_key *key, uint64_t ttl_ms);

/* The keys beyond `after` that match, until the next listing. NULL if they must be fetched. */
const struct listing *view_list(struct view *view, struct bytes pattern, struct bytes after,
                                bool counts_only);

/* Runs a valid request of the kinds that commands come to. False if it must fetch first. The reply
 * borrows from the view and `arena`. */
bool view_execute(struct view *view, const Request *request, struct arena *arena, Reply *reply);
/* Only wants what that would read. */
bool view_want_for(struct view *view, const Request *request);

/* The requests borrow from the view and `arena`. */
bool view_must_fetch(const struct view *view);
void view_fetch(const struct view *view, struct arena *arena, Request *request);
void view_take(struct view *view, const Reply *reply);

bool view_has_writes(const struct view *view);
/* Its first result says whether it has committed. It may be too large to be valid. */
void view_commit(struct view *view, struct arena *arena, Request *request);
