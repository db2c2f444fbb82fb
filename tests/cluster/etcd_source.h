/* A real etcd on loopback, for kv-cli import to read. It is Debian's, or LIGHTCONE_ETCD names it.
 */
#pragma once

#include "tests/cluster/cluster.h"

/* Returns its client address, or skips the test if there is no etcd to be had. With `has_tls` it
 * takes certs/replica-1.crt, and demands a certificate of certs/ca.crt. */
const char *etcd_start(bool has_tls);
void etcd_stop(void);

/* These return its revision afterwards. */
uint64_t etcd_put(const char *key, const char *value, int64_t lease);
uint64_t etcd_put_many(const char *prefix, unsigned count, size_t value_size);
uint64_t etcd_delete(const char *key, const char *range_end);
uint64_t etcd_revoke(int64_t lease);

void etcd_grant(int64_t lease, int64_t seconds);
void etcd_compact(uint64_t revision);

/* Adds the user root, and turns authentication on. Nothing above works afterwards. */
void etcd_require_password(const char *password);
