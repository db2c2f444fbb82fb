/* A replica that only traces, and a reader that says what a directory holds of it. */
#pragma once

#include "tests/unit/proto/fixtures.h"
#include "tracer/record/spool.h"

#define TEST_CLUSTER 0xc1

struct test_replica {
    struct disk *disk;
    struct spool *spool;
    struct recorder recorder;
    struct random random;
};

/* Its start is event 1, in block 0. */
void test_replica_start(struct test_replica *replica, const char *directory,
                        struct stream_id stream, uint64_t spool_size);

/* One more block with one more event, and so many bytes that do not compress. */
void test_replica_append(struct test_replica *replica, size_t padding);
void test_replica_stop(struct test_replica *replica);

struct trace_summary {
    /* Runs of events, as "incarnation:first-last", with spaces between. Repeats show. */
    char events[512];
    uint64_t first_counter, last_counter, event_count;
    uint64_t blocks_in_gaps, stored_blocks, size;
    struct segment last_segment;
};

struct trace_summary summarise_traces(const char *directory, uint32_t replica);

/* Cuts so many bytes off the end of the replica's last segment, or spoils the byte there. */
void tear_last_segment(const char *directory, uint32_t replica, uint64_t from_end);
void spoil_last_segment(const char *directory, uint32_t replica, uint64_t from_end);
