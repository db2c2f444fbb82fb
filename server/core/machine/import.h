/* While an import is unfinished the keys change within one revision, so nobody else may see them.
 */
#pragma once

#include "server/core/keyspace.h"

#define IMPORTING_MESSAGE                                                                          \
    "an import into this cluster is unfinished: wait for kv-cli import, or run it again"

/* Whether the request must not run now. */
bool import_shuts_out(const struct revisions *revisions, const Request *request);
