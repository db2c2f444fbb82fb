/* A stable external merge sort. It takes about 8 MiB however many records there are, and keeps the
 * rest in a nameless file in TMPDIR, or else in /var/tmp or /tmp. */
#pragma once

#include "proto/support/error.h"

#define SORTER_RUN_LENGTH 32768 /* Records that are sorted in memory at a time. */
#define SORTER_FAN_IN 128       /* Runs that are merged at a time. */

/* Compared word by word, from the first. */
struct sort_key {
    uint64_t words[4];
};

struct sorter;

struct sorter *sorter_create(size_t run_length, size_t fan_in);
void sorter_add(struct sorter *sorter, struct sort_key key, struct bytes payload);

/* Nothing may be added after the first call. The payload is valid until the next. Returns false at
 * the end, or after a failure. */
bool sorter_next(struct sorter *sorter, struct sort_key *key, struct bytes *payload);

/* Fails if the file could not be made, written or read at any time. */
bool sorter_check(const struct sorter *sorter, struct error *error);
void sorter_destroy(struct sorter *sorter);
