/* The trace files of one audit, on disk or in memory. They may overlap, and come in any order. */
#pragma once

#include "tracer/record/block.h"

struct trace_file {
    char *name;
    int descriptor; /* -1 for a file in memory. */
    struct bytes memory;
    uint64_t size;   /* When it was added: a live file is read no further. */
    bool is_damaged; /* In its header, so `stream` is unknown. */
    struct stream_id stream;
    uint64_t first_block;
};

/* All zeroes is empty. */
struct trace_set {
    struct trace_file *files;
    size_t count, capacity;
};

/* Borrows `contents` until the set is freed. Fails only for a format that is too new. */
bool trace_set_add_bytes(struct trace_set *set, const char *name, struct bytes contents,
                         struct error *error);
bool trace_set_add_file(struct trace_set *set, const char *path, struct error *error);

/* Takes a collector's directory or a replica's data directory. */
bool trace_set_add_directory(struct trace_set *set, const char *path, struct error *error);

/* Keeps the files of `cluster`, or with 0 demands that there is only one. Sorts them by replica,
 * incarnation and first block, the damaged ones first. Call it before reading. */
bool trace_set_select(struct trace_set *set, uint64_t cluster, struct error *error);

/* Up to `size` bytes: fewer only at the end of the file. Valid until `scratch` is used again. */
bool trace_file_read(const struct trace_file *file, uint64_t offset, size_t size,
                     struct buffer *scratch, struct bytes *bytes, struct error *error);

void trace_set_free(struct trace_set *set);
