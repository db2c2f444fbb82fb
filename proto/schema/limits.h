/* The limits that clients, replicas and traces agree on. */
#pragma once

#include "proto/support/base.h"

#define KEY_SIZE_MAX 4096
#define VALUE_SIZE_MAX (2 * MIB)

/* Keys in one page of a list or in one operation on several keys, and their bytes with values. */
#define ITEMS_MAX 1000
#define ITEMS_SIZE_MAX (4 * MIB)

/* The steps of a transaction, and its compares. Together they hold at most ITEMS_SIZE_MAX, each
 * counted with STEP_OVERHEAD. A reply is full at that size too, with each key counted likewise. */
#define STEPS_MAX 65536
#define STEP_OVERHEAD 64
#define STEP_DEPTH_MAX 128

/* As in etcd. */
#define LEASE_TTL_MAX_MS ((uint64_t)9000000000 * 1000)

/* Of an imported revision or count of changes. The auditor keeps 56 bits of a revision. */
#define IMPORT_REVISION_MAX ((uint64_t)1 << 55)

/* How far a client's newest sequence number may run ahead of its `settled` mark. */
#define REQUEST_WINDOW_MAX 16384

#define STORE_COUNT 4
#define VOTERS_MAX 9
#define MEMBERS_MAX (VOTERS_MAX + 1) /* Room for a learner that is to replace a voter. */

/* Replicas have the ids 1 to 999, so a register's version reads as counter * 1000 + writer. */
#define REPLICA_ID_MAX 999

/* Clients draw random ids with this bit set, which no replica's id has. */
#define CLIENT_ID_BIT ((uint64_t)1 << 63)
