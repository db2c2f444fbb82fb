/* A record of the system calls by which this thread changes one directory, LMDB's among them. */
#pragma once

#include "proto/support/buffer.h"

#define FILE_NAME_SIZE 64

enum call_kind {
    CALL_CREATE,
    CALL_RENAME,
    CALL_UNLINK,
    CALL_SYNC_NAMES,
    CALL_WRITE,
    CALL_RESIZE,
    CALL_SYNC,
    CALL_SYNC_RANGE, /* What follows a write through an O_DSYNC descriptor. */
};

/* The operations of a history are numbered from 1, and each begins when the one before it ends. */
struct progress_mark {
    uint64_t acknowledged; /* The directory must have these, */
    uint64_t begun;        /* and may have these. */
};

struct system_call {
    enum call_kind kind;
    uint64_t inode;
    char name[FILE_NAME_SIZE], new_name[FILE_NAME_SIZE];
    uint64_t offset, size;
    struct buffer data;
    struct progress_mark mark; /* As the call began. */
};

struct journal {
    struct system_call *calls;
    size_t count, capacity;
    struct progress_mark mark; /* Its owner keeps it current. */
};

/* Syncs in the directory are recorded and not carried out. One journal is kept at a time. */
void journal_start(struct journal *new_journal, const char *directory);
void journal_stop(void);
void journal_free(struct journal *old);
