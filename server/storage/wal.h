/* The write-ahead log, with group commit. Records gather in the open batch while the one before it
 * is being written and synced; so only the last batch on disk can ever be torn.
 *
 * The functions marked "blocks" may run on another thread, between the two calls around them. */
#pragma once

#include "server/storage/segment.h"

/* The Raft entries that a batch holds. */
struct entry_range {
    uint64_t first, last; /* 0 if there are none. */
    bool resets;
};

struct wal {
    struct disk *disk;
    uint64_t store_id;
    uint64_t segment_size; /* Of new ones. It may be changed at any time. */

    struct log_segment *segments;
    size_t segment_count, segment_capacity;
    uint64_t total_size;
    uint64_t written_size; /* Of all batches since opening, and those replayed, with padding. */
    uint64_t offset;       /* Of the next batch in the last segment. */
    uint64_t spare_size;   /* Above 0 if LOG_SPARE_FILE is there, or the writer is taking it. */
    bool is_cramped;       /* The last segment is smaller than planned, for lack of space. */

    /* Where on disk each stretch of the Raft log is. */
    struct wal_span {
        uint64_t first, last;
        uint64_t segment, offset, size;
    } * spans;
    size_t span_count, span_capacity;

    uint64_t open_number;
    bool is_wanted; /* Something waits for the open batch, even if it has no record. */
    struct buffer open;
    struct entry_range open_entries;

    /* The writer's, between `wal_seal` and `wal_written`. */
    bool is_writing;
    struct wal_write {
        struct buffer batch;
        uint64_t number, offset, size; /* The size is with padding. */
        struct entry_range entries;

        struct log_segment segment; /* That the batch goes into. */
        struct disk_file *file;     /* NULL until that exists. */
        uint64_t zeroed_through;
        bool begins_segment, takes_spare, is_cramped;

        /* The segment before it, until that has its mark. */
        struct log_segment previous;
        struct disk_file *previous_file;
        uint64_t previous_used;
    } write;

    /* The remover's, between `wal_forget_oldest` and `wal_removed`. */
    struct wal_removal {
        struct log_segment_name name;
        uint64_t size;
        bool becomes_spare;
    } removal;
};

typedef void wal_replayer(void *context, uint64_t batch, const struct log_record *record);

/* Replays every record that is on disk, and makes it durable. A torn tail is dropped and reported
 * in `was_torn`; any other damage is an error. Call `wal_close` either way. */
bool wal_open(struct wal *wal, struct disk *disk, uint64_t store_id, uint64_t segment_size,
              wal_replayer *replay, void *context, bool *was_torn, struct error *error);
/* Replays as `wal_open` does, and writes nothing. The log can then only be read. */
bool wal_open_read_only(struct wal *wal, struct disk *disk, uint64_t store_id, wal_replayer *replay,
                        void *context, struct error *error);
void wal_close(struct wal *wal);

/* Each returns the number of the open batch. */
uint64_t wal_save_entry(struct wal *wal, uint64_t index, const struct log_entry *entry);
uint64_t wal_save_register(struct wal *wal, unsigned store, struct bytes key,
                           const struct cell *cell);
uint64_t wal_save_reset(struct wal *wal, uint64_t index, uint64_t term);
uint64_t wal_want_batch(struct wal *wal);

void wal_seal(struct wal *wal, const struct batch_trailer *trailer);
/* Blocks. If the error is a lack of space, the batch is still sealed and nothing is lost: call
 * `wal_prepare_retry`, and then this again. After any other error the log must be closed. */
bool wal_write(struct wal *wal, struct error *error);
void wal_prepare_retry(struct wal *wal);
void wal_written(struct wal *wal);

/* All three at once, for starting and stopping. */
bool wal_write_now(struct wal *wal, const struct batch_trailer *trailer, struct error *error);

/* Of all its files, the spare too. */
uint64_t wal_disk_size(const struct wal *wal);

/* The last entry in the oldest segment that no later batch has replaced, or 0. */
uint64_t wal_oldest_last_index(const struct wal *wal);

/* Whether the oldest segment holds no batch from `batch` on and no such entry past `index`. */
bool wal_oldest_is_covered(const struct wal *wal, uint64_t batch, uint64_t index);

/* Begins to remove the oldest segment. Returns the last index that goes with it, or 0. */
uint64_t wal_forget_oldest(struct wal *wal);
bool wal_remove(const struct wal *wal, struct error *error); /* Blocks. */
void wal_removed(struct wal *wal);

/* Entries read back from disk. */
struct wal_read {
    struct wal_span span;
    struct log_segment segment;
    uint64_t first;
    size_t count;
    struct log_entry *entries;
    struct buffer bytes;
};

/* Plans to read from `first` towards `last`. The log holds `first`. */
void wal_plan_read(const struct wal *wal, uint64_t first, uint64_t last, struct wal_read *read);
bool wal_read(const struct wal *wal, struct wal_read *read, struct error *error); /* Blocks. */
void wal_read_free(struct wal_read *read);
