/* Finds the history in a directory that Jepsen or Maelstrom wrote. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/error.h"

/* `directory` is one run's, a test's or the whole store. Of several runs it takes the one that
 * `latest` names, and fails if there is no such link. `path` stays empty if there is no history. */
bool jepsen_store_find_history(const char *directory, struct buffer *path, struct error *error);
