/* A collector's archives. Almost always there is one, in its directory. When a replica contradicts
 * an archive, that one keeps what it has and gets a notice, and the replica's other history goes to
 * the next: history-2/ in that directory, and so on. The first takes the replica back from the next
 * incarnation that it has never had. */
#pragma once

#include "tracer/collector/archive.h"

#define HISTORIES_MAX 16

struct histories;

/* Opens the first archive. `retain` is for each. */
struct histories *histories_open(const char *directory, uint64_t retain, struct error *error);
void histories_close(struct histories *histories); /* Takes NULL too. */

struct archive *histories_first(const struct histories *histories);

/* The archive that this incarnation's blocks belong in. It is NULL if all are contradicted. False
 * if one cannot be opened. */
bool histories_find(struct histories *histories, uint32_t replica, uint32_t incarnation,
                    struct archive **archive, struct error *error);

/* Durably notes and logs that the replica contradicts `archive`, unless that is known already. */
bool histories_contradict(struct histories *histories, struct archive *archive, uint32_t replica,
                          const char *how, struct error *error);

bool histories_flush(struct histories *histories, struct error *error);
