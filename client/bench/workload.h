/* What kv-bench asks for, and whether each answer can be right. No I/O.
 *
 * A value carries a random stamp, and the rest of it follows from the stamp, the key and the size,
 * so a read can be checked without remembering any write. Versions show stale reads. */
#pragma once

#include "proto/schema/operation.h"
#include "proto/support/random.h"

/* What a mix is made of. The first four have the numbers of their actions. */
enum ask {
    ASK_GET = ACTION__GET,
    ASK_PUT = ACTION__PUT,
    ASK_DEL = ACTION__DEL,
    ASK_INCR = ACTION__INCR,
    ASK_TXN,   /* A put if the key has not changed since the newest revision seen, else a read. */
    ASK_RANGE, /* A few keys from this one on. */
    ASK_PAST,  /* The key at an earlier revision. */
    ASK_EXPIRING, /* A put with a time to live, of a key of its own. */
    ASK_LEASE,    /* A grant, which is left to expire. */
    ASK_COMPACT,
    ASK_CLEAR, /* A delete of a short range of the keys that expire. */
    ASK_LOCK,  /* A put with a time to live if the key is missing, else a read of its holder. */
    ASK_COUNT
};

#define ASK_NAMES "get, put, del, incr, txn, range, past, expiring, lease, compact, clear and lock"
const char *ask_name(enum ask ask);

#define WORKLOAD_KEYS_MAX 100000000
#define WORKLOAD_KEY_DIGITS 8
#define WORKLOAD_KEYS_AHEAD 8
#define WORKLOAD_PREFIX_SIZE_MAX (KEY_SIZE_MAX - WORKLOAD_KEY_DIGITS - 1)

struct workload_config {
    unsigned store, consistency;
    uint64_t read_quorum, write_quorum;
    uint64_t weights[ASK_COUNT];
    const char *prefix;
    uint64_t key_count, value_size;
    uint64_t timeout_ms;
    uint64_t seed;
};

/* Of one key. */
struct deletes {
    uint64_t version; /* The highest acknowledged. */
    uint64_t open;    /* Those in flight, and those whose outcome is unknown. */
};

struct workload {
    struct workload_config config;
    struct random random;
    uint64_t next_keys[WORKLOAD_KEYS_AHEAD], draw_count;
    uint64_t weight_total;
    bool expects_fresh_reads;
    uint64_t *versions;      /* The highest acknowledged: of each key, then of each counter. */
    struct deletes *deletes; /* By key. NULL unless it deletes registers. */
    size_t prefix_size;
    uint8_t key[KEY_SIZE_MAX];
    uint8_t *value;

    uint64_t revision;  /* The highest that a reply has had. */
    struct arena parts; /* Of the last request. */
};

/* What the check needs to remember of a request. */
struct question {
    enum ask ask;
    uint64_t key;
    uint64_t version_before, revision_before;
};

/* "get=90,put=10"; a name alone weighs 1. */
bool workload_parse_mix(const char *text, uint64_t weights[ASK_COUNT], struct error *error);

/* Fails if the store does not offer what the mix asks for. Free it either way. */
bool workload_init(struct workload *workload, const struct workload_config *config,
                   struct error *error);
void workload_free(struct workload *workload);

struct question workload_draw(struct workload *workload);
struct question workload_ask(struct workload *workload, enum ask ask, uint64_t key);

/* The request borrows from the workload until the next one is made. */
void workload_request(struct workload *workload, const struct question *question, Request *request);

/* For a reply that holds a result. */
bool workload_check(struct workload *workload, const struct question *question, const Reply *reply,
                    struct error *error);

/* A letter, unless it is 0, sets a group of keys apart. Valid until the next key or request. */
struct bytes workload_key(struct workload *workload, char letter, uint64_t key);
struct bytes workload_value(struct workload *workload, uint64_t key);
bool workload_value_is_whole(struct bytes value, uint64_t key);

/* For a request that was certainly not applied. */
void workload_note_refusal(struct workload *workload, const struct question *question);
