/* The trace files of one audit, on disk or in memory. They may overlap, and come in any order. A
 * file on disk is open only while it is read, and may vanish before that. */
#pragma once

#include "tracer/record/block.h"

/* The headers of a file and of its first block. */
#define TRACE_START_SIZE (TRACE_HEADER_SIZE + BLOCK_HEADER_SIZE)

struct trace_file {
    char *name;
    struct bytes memory;
    uint64_t size; /* When it was added or rescanned: a live file is read no further. */
    struct stream_id stream;
    uint64_t first_block;
    uint64_t blocks_from, blocks_to; /* Blocks wholly outside this range are not read. */
    bool is_in_memory;
    bool is_damaged;   /* In its header, so `stream` is unknown. */
    bool is_abandoned; /* In the spool of a data directory that no replica was using. */
};

/* All zeroes is empty. */
struct trace_set {
    struct trace_file *files;
    size_t count, capacity;
    bool is_pruned;  /* What came before each replica's first file was left out on purpose. */
    bool is_stretch; /* So was what came after its last. Contradictions are reported elsewhere. */

    /* Streams of which a collector was offered a second account. */
    struct stream_id *contradicted;
    size_t contradicted_count, contradicted_capacity;

    uint64_t span; /* The one that a walk of this set is about. */
};

/* Borrows `contents` until the set is freed. Fails only for a format that is too new. */
bool trace_set_add_bytes(struct trace_set *set, const char *name, struct bytes contents,
                         struct error *error);
/* A file that has vanished is left out. */
bool trace_set_add_file(struct trace_set *set, const char *path, struct error *error);

/* Takes a collector's directory or a replica's data directory. */
bool trace_set_add_directory(struct trace_set *set, const char *path, struct error *error);

/* Adds a copy of another set's file, and returns it. */
struct trace_file *trace_set_add_copy(struct trace_set *set, const struct trace_file *file);
void trace_set_add_contradiction(struct trace_set *set, struct stream_id stream);

/* Keeps the files of `cluster`, or with 0 demands that there is only one. Sorts them by replica,
 * incarnation and first block, the damaged ones first. Call it before reading. */
bool trace_set_select(struct trace_set *set, uint64_t cluster, struct error *error);

/* Brings a set of one directory's files up to date, and selects. It opens only the new files. */
bool trace_set_rescan(struct trace_set *set, const char *path, uint64_t cluster,
                      struct error *error);

/* Leaves a mark, so that no audit takes the segments that are deleted next for a loss. */
bool trace_directory_mark_pruned(const char *path, struct error *error);

/* Of a selected set: the index of the first file that is not before this place in a stream. */
size_t trace_set_seek(const struct trace_set *set, uint32_t replica, uint32_t incarnation,
                      uint64_t first_block);

/* Whether a file is known, without reading it, to have nothing from that place on. */
bool trace_set_ends_before(const struct trace_set *set, size_t index, uint32_t incarnation,
                           uint64_t block);

void trace_set_free(struct trace_set *set);
