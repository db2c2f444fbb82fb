/* From etcd's requests on keys to the steps of a transaction, with the checks that etcd makes, in
 * its order. The steps borrow from the request. */
#pragma once

#include "proto/etcd/etcd.pb-c.h"
#include "proto/schema/operation.h"
#include "server/front/etcd/codec/errors.h"

/* In the longest of a transaction's three lists. A nested one may have what is left. */
#define TXN_OPERATIONS_MAX 128

/* Call on a packed TxnRequest before unpacking it. False if it is malformed too. */
bool steps_check_depth(struct bytes txn);

/* Fills in the action, the consistency and the steps. A transaction's first step is its IF. */
bool steps_translate(const Etcd__RequestOp *operation, struct arena *arena, Request *request,
                     struct etcd_error *error);
