/* No mutation gets past a checksum, so the fuzzer's input is a list of blocks without any: for each
 * a byte as below, and then its records with their size in front. An input that starts as a trace
 * file does is read as one. */
#pragma once

enum {
    INPUT_REPLICA_MASK = 3, /* The id, less one. */
    INPUT_INCARNATION_SHIFT = 2,
    INPUT_INCARNATION_MASK = 7,
    INPUT_FOLLOWS_HOLE = 1 << 5,
    INPUT_OVERLAPS = 1 << 6,
    INPUT_STREAM_COUNT = INPUT_FOLLOWS_HOLE,
};
