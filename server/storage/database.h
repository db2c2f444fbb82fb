/* The files of the state: LMDB databases in the daemon, plain files in the simulator. Each holds a
 * list of blocks. It is written once, whole, and never changed, so neither a crash nor a reader in
 * another process can harm one that is in use. */
#pragma once

#include "proto/support/disk.h"

#include <stdatomic.h>

/* It lists the others: see manifest.h. In format 2 it held the whole state. */
#define DATABASE_FILE "state.mdb"

struct database {
    const struct database_operations *operations;
    struct disk *disk; /* The directory, in which files are listed, renamed and removed. */
    const char *path;  /* Of DATABASE_FILE, for messages. */
    size_t page_size;  /* A block takes at most one page beyond its size. */
    /* A long write raises it as it goes, which shows another thread that it does not hang. */
    _Atomic uint64_t steps;
};

/* What a file takes beyond its blocks' pages, unless it has hundreds of blocks. */
#define DATABASE_FILE_PAGES 5

/* Any thread may read the blocks, for as long as it is open. Nothing has checked their contents. */
struct database_file {
    const struct bytes *blocks;
    size_t block_count;
};

/* The rows of format 2 lie in numbered spaces. migration.c says what each one holds. */
#define FORMAT_2_SPACES 8
typedef bool row_visitor(void *context, unsigned space, struct bytes key, struct bytes value,
                         struct error *error);

/* One thread at a time may write, open or close. */
struct database_operations {
    /* Makes a new file, and syncs it but not its name. A failure may leave part of it. Only one
     * for want of space, and never that of a sync, sets `error->is_out_of_space`. */
    bool (*write)(struct database *database, const char *name, const struct bytes *blocks,
                  size_t count, struct error *error);
    struct database_file *(*open)(struct database *database, const char *name, struct error *error);
    void (*close)(struct database_file *file);

    /* If DATABASE_FILE is of format 2, sets `*is_format_2` and visits its rows, from the last space
     * to the first. NULL where there can be no such file. */
    bool (*read_format_2)(struct database *database, bool *is_format_2, row_visitor *visit,
                          void *context, struct error *error);
};

/* Both return false. */
bool database_report_damage(const struct database *database, const char *name, const char *how,
                            struct error *error);
bool database_report_newer(const struct database *database, const char *name, struct error *error);
