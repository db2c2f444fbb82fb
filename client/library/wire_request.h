/* For kv-cli's operations that the public header does not offer. */
#pragma once

#include "client/include/lightcone.h"
#include "proto/schema/operation.pb-c.h"

/* As `lightcone_execute`. An importer's range gives only its first page. */
const struct lightcone_result *handle_execute(struct lightcone *client, Request *request);
