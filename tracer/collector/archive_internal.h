#pragma once

#include "tracer/collector/archive.h"

/* What is kept of a replica beside its blocks, to hold its later claims against. */
struct past {
    uint64_t synced_counter;    /* No later start may remember less. */
    uint32_t first_incarnation; /* The latest whose block 0 came here, or 0. */
    uint64_t first_hash;        /* Of that block's records. */
};

/* One replica's part of the archive. */
struct replica_trace {
    uint32_t replica;
    struct segment_list segments;
    struct disk_file *file; /* The last segment, or NULL if the next write begins one. */
    uint64_t file_began_ms;
    uint32_t format;
    struct trace_position end;

    struct buffer joined; /* The records of the `joined_count` blocks before `end`. */
    uint32_t joined_count;
    struct buffer written; /* Those of the last stored block, or empty if they are unknown. */

    struct past past;
    bool past_has_changed;
    struct disk_file *past_file;
    uint32_t contradicted_incarnation; /* That of the latest notice, or 0. */
};

struct archive {
    struct disk *disk;
    uint64_t cluster;
    uint64_t retain, segment_size, size;
    bool has_removed;
    size_t contradiction_count;
    struct replica_trace *traces;
    size_t trace_count, trace_capacity;
    struct block_codec codec;
    struct buffer output;
};

/* archive.c */
struct replica_trace *archive_find_trace(const struct archive *archive, uint32_t replica);
struct replica_trace *archive_trace_for(struct archive *archive, uint32_t replica);
/* Adds an empty segment, and syncs it. */
bool archive_mark_end(struct archive *archive, struct replica_trace *trace, struct error *error);

/* past.c */
bool past_load(struct archive *archive, struct error *error); /* Once the traces are recovered. */
bool past_save(struct archive *archive, struct replica_trace *trace, struct error *error);
void past_note_first_block(struct replica_trace *trace, uint32_t incarnation, struct bytes records);

/* retention.c */
bool retention_apply(struct archive *archive, struct error *error);
