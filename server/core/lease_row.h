/* The rows of TABLE_LEASES. The state machine writes them, and storage checks those that come in a
 * snapshot or a backup. An id is eight bytes that sort as the number does.
 *
 *   'L', id         version: `renewed_at`; value: the varints `ttl_ms` and `received_ms`
 *   'M', id, key    that key is attached. Version 1, and no value */
#pragma once

#include "proto/support/cursor.h"
#include "server/core/keyspace.h"

enum row_kind { ROW_LEASE = 'L', ROW_MEMBER = 'M' };

#define ROW_SIGN_BIT ((uint64_t)1 << 63)

struct row_key {
    uint8_t data[LEASE_KEY_PREFIX_SIZE + KEY_SIZE_MAX];
};

static inline struct bytes make_row_key(struct row_key *row, enum row_kind kind, int64_t id,
                                        struct bytes key)
{
    REQUIRE(key.size <= KEY_SIZE_MAX);
    row->data[0] = (uint8_t)kind;
    store_u64(row->data + 1, __builtin_bswap64((uint64_t)id ^ ROW_SIGN_BIT));
    bytes_copy_to(row->data + LEASE_KEY_PREFIX_SIZE, key);
    return bytes_of(row->data, LEASE_KEY_PREFIX_SIZE + key.size);
}

static inline int64_t id_of_row(struct bytes row)
{
    return (int64_t)(__builtin_bswap64(load_u64(row.data + 1)) ^ ROW_SIGN_BIT);
}

static inline bool is_row_of(struct bytes row, enum row_kind kind)
{
    return row.size >= LEASE_KEY_PREFIX_SIZE && row.data[0] == kind;
}
