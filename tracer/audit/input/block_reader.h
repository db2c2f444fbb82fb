/* Reads one replica's blocks in order, however its files overlap. */
#pragma once

#include "tracer/audit/input/block_cursor.h"
#include "tracer/audit/input/diagnostics.h"

struct block_reader {
    /* Of the latest block. */
    uint32_t incarnation;
    uint64_t first_block, next_block;
    bool follows_hole;   /* Blocks of its stream are missing just before it. */
    bool follows_damage; /* They were damaged. At the end: the last blocks were. */
    bool overlaps;       /* It begins with blocks that were read before. */
    bool is_abandoned;   /* Its file is. */

    uint32_t contradicted; /* The latest incarnation of which two copies differ, or 0. */
    uint64_t bytes_read;
    bool failed; /* A file could not be read, and `error` says why. */
    struct error error;

    const struct trace_set *traces;
    struct diagnostics *notes;
    uint32_t replica;
    bool follows;
    size_t next_file; /* The first that has had no cursor. */
    struct {
        uint32_t incarnation;
        uint64_t first_block;
    } unopened_from; /* Where `next_file` is found again when the set has changed. */
    struct block_cursor *cursors;
    size_t cursor_count, cursor_capacity;
    struct damage *damages; /* Those that another copy may yet make good. */
    size_t damage_count, damage_capacity;
    struct block_codec codec, copy_codec;
};

/* Borrows `traces`, and `notes`, which may be NULL. */
void block_reader_open(struct block_reader *reader, const struct trace_set *traces,
                       uint32_t replica, bool follows, struct diagnostics *notes);

/* Before the first block: begins with the stored block that holds this one. */
void block_reader_seek(struct block_reader *reader, uint32_t incarnation, uint64_t block);

/* `records` is valid until the next call. False if there is no more, for now. */
bool block_reader_next(struct block_reader *reader, struct bytes *records);

/* Bytes of its files that lie ahead. */
uint64_t block_reader_unread_size(const struct block_reader *reader);

/* After the set has changed. */
void block_reader_refresh(struct block_reader *reader);

/* When there is no more: gives back descriptors and memory, until there is. */
void block_reader_rest(struct block_reader *reader);
void block_reader_close(struct block_reader *reader);
