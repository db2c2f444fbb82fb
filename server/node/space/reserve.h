/* A file with no contents that holds space on the volume, so that no other program can. */
#pragma once

#include "server/node/runtime/runtime.h"

#define RESERVE_FILE "reserve"

struct reserve {
    struct runtime *runtime;
    uint64_t size;    /* The space that it holds. Stale while `job` is out. */
    bool was_refused; /* It last tried to grow, and there was no space. */
    uint64_t grows_at_ms;

    /* The worker's, while `job` is out. */
    struct job job;
    struct disk_file *file;
    uint64_t wanted_size, new_size;
    bool lacks_space;
};

/* Takes over the file that an earlier start left, if there is one. */
void reserve_open(struct reserve *reserve, struct runtime *runtime);
void reserve_close(struct reserve *reserve);

/* Hands the work to a worker. After growth that did not work, it lets some time pass. */
void reserve_resize(struct reserve *reserve, uint64_t size);

/* The same on the caller's thread. */
bool reserve_resize_now(struct reserve *reserve, uint64_t size, struct error *error);
