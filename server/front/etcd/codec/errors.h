/* The errors that etcd's clients recognise by their exact text. Each is a status and a text, as the
 * last two arguments of a function. */
#pragma once

#include "proto/etcd/grpc.h"

#define COMPACTED_TEXT "etcdserver: mvcc: required revision has been compacted"

/* clang-format off */
#define ETCD_EMPTY_KEY       GRPC_INVALID_ARGUMENT, "etcdserver: key is not provided"
#define ETCD_KEY_NOT_FOUND   GRPC_INVALID_ARGUMENT, "etcdserver: key not found"
#define ETCD_VALUE_PROVIDED  GRPC_INVALID_ARGUMENT, "etcdserver: value is provided"
#define ETCD_LEASE_PROVIDED  GRPC_INVALID_ARGUMENT, "etcdserver: lease is provided"
#define ETCD_TOO_MANY_OPS    GRPC_INVALID_ARGUMENT, "etcdserver: too many operations in txn request"
#define ETCD_DUPLICATE_KEY   GRPC_INVALID_ARGUMENT, "etcdserver: duplicate key given in txn request"
#define ETCD_INVALID_SORT    GRPC_INVALID_ARGUMENT, "etcdserver: invalid sort option"
#define ETCD_TOO_LARGE       GRPC_INVALID_ARGUMENT, "etcdserver: request is too large"
#define ETCD_NO_USER         GRPC_INVALID_ARGUMENT, "etcdserver: user name is empty"
#define ETCD_AUTH_FAILED     GRPC_INVALID_ARGUMENT, \
                             "etcdserver: authentication failed, invalid user ID or password"
#define ETCD_LEASE_NOT_FOUND GRPC_NOT_FOUND, "etcdserver: requested lease not found"
#define ETCD_DENIED          GRPC_PERMISSION_DENIED, "etcdserver: permission denied"
#define ETCD_NO_SPACE        GRPC_RESOURCE_EXHAUSTED, "etcdserver: mvcc: database space exceeded"
#define ETCD_TOO_BUSY        GRPC_RESOURCE_EXHAUSTED, "etcdserver: too many requests"
#define ETCD_LEASE_EXISTS    GRPC_FAILED_PRECONDITION, "etcdserver: lease already exists"
#define ETCD_AUTH_IS_OFF     GRPC_FAILED_PRECONDITION, "etcdserver: authentication is not enabled"
#define ETCD_BAD_TRANSFEREE  GRPC_FAILED_PRECONDITION, "etcdserver: bad leader transferee"
#define ETCD_COMPACTED       GRPC_OUT_OF_RANGE, COMPACTED_TEXT
#define ETCD_FUTURE_REVISION GRPC_OUT_OF_RANGE, \
                             "etcdserver: mvcc: required revision is a future revision"
#define ETCD_TTL_TOO_LARGE   GRPC_OUT_OF_RANGE, "etcdserver: too large lease TTL"
#define ETCD_NO_LEADER       GRPC_UNAVAILABLE, "etcdserver: no leader"
#define ETCD_TIMED_OUT       GRPC_UNAVAILABLE, "etcdserver: request timed out"
#define ETCD_STOPPED         GRPC_UNAVAILABLE, "etcdserver: server stopped"
#define ETCD_INVALID_TOKEN   GRPC_UNAUTHENTICATED, "etcdserver: invalid auth token"
#define GRPC_TOO_LATE        GRPC_DEADLINE_EXCEEDED, "context deadline exceeded"
/* clang-format on */

struct etcd_error {
    enum grpc_status status;
    const char *text;
};
