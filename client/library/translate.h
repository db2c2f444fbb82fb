/* Between the public structs, which never change shape, and the wire's messages. */
#pragma once

#include "client/include/lightcone.h"
#include "client/net/cluster_status.h"

/* Copies a struct that starts with its size, from a caller built against any release. Members that
 * it lacks become 0. It fails if the caller set one that this release does not know. */
bool translate_sized(void *ours, size_t our_size, size_t oldest_size, const void *theirs,
                     struct error *error);

/* `request` borrows from `given` and `arena`. */
bool translate_request(const struct lightcone_request *given, Request *request, struct arena *arena,
                       struct error *error);

/* The result borrows from `reply` and `arena`. */
struct lightcone_result translate_reply(const Reply *reply, struct arena *arena);

/* Moves what the result borrows into `arena`, with a zero byte after each key and value. */
void result_keep(struct lightcone_result *result, struct arena *arena);

/* Lives in the arena of `statuses`. It shows the hashes of that verification, if `verify_id` is not
 * 0.
 */
const struct lightcone_cluster *translate_cluster_status(struct cluster_status *statuses,
                                                         uint64_t verify_id);
