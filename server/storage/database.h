/* An ordered, transactional map: LMDB in the daemon, memory in the simulator. Its keys lie in a few
 * numbered spaces, which LMDB calls named databases. stored.c says what each one holds. */
#pragma once

#include "proto/support/error.h"

#include <stdatomic.h>

#define DATABASE_SPACES 8

struct database {
    const struct database_operations *operations;
    const char *path; /* For messages. */
    /* A long commit raises it as it goes, which shows another thread that it does not hang. */
    _Atomic uint64_t steps;
};

/* The contents as they were when it was opened. What it returns lives as long as it does. */
struct database_view {
    const struct database_operations *operations;
};

struct database_change {
    enum { CHANGE_PUT, CHANGE_ERASE, CHANGE_CLEAR } kind;
    unsigned space;
    struct bytes key, value;
};

enum database_result { DATABASE_FOUND, DATABASE_ABSENT, DATABASE_FAILED };

struct database_operations {
    /* Durable on return: all of the changes or none. It may run while another thread reads. After
     * a failure, every later one fails. */
    bool (*commit)(struct database *database, const struct database_change *changes, size_t count,
                   struct error *error);

    struct database_view *(*open_view)(struct database *database);
    void (*close_view)(struct database_view *view);
    /* Where the key is found, `*key` becomes the view's own copy of it. */
    enum database_result (*get)(struct database_view *view, unsigned space, struct bytes *key,
                                struct bytes *value, struct error *error);
    /* The first key after `*key`, which may be empty. */
    enum database_result (*next)(struct database_view *view, unsigned space, struct bytes *key,
                                 struct bytes *value, struct error *error);
    /* The number of keys in a space, and the bytes that it takes. */
    void (*measure)(struct database_view *view, unsigned space, uint64_t *count, uint64_t *size);
};
