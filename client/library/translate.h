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

bool translate_bytes(ProtobufCBinaryData *field, struct lightcone_bytes given, struct error *error);

/* steps.c */
bool translate_span(struct lightcone_span span, ProtobufCBinaryData *key,
                    ProtobufCBinaryData *range_end, struct arena *arena, struct error *error);

/* Flattens them into the request. A transaction in which none writes becomes a read. */
bool translate_steps(const struct lightcone_step *steps, size_t count, Request *request,
                     struct arena *arena, struct error *error);

/* results.c. `kinds` has a StepKind for each step of the request. The result borrows from `arena`,
 * and unless it `is_kept` from the reply. If it is, a zero byte follows each key and value. */
struct lightcone_result translate_reply(const Reply *reply, struct bytes kinds, bool is_kept,
                                        struct arena *arena);

/* Lives in the arena of `statuses`. It shows the hashes of that verification, if `verify_id` is not
 * 0.
 */
const struct lightcone_cluster *translate_cluster_status(struct cluster_status *statuses,
                                                         uint64_t verify_id);
