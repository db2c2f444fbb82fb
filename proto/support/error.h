/* A function that can fail returns false or NULL and fills a `struct error`. The message names the
 * action, the object and the cause: "open kv-data/log: permission denied". */
#pragma once

#include "proto/support/base.h"

#define ERROR_MESSAGE_MAX 768

struct error {
    char message[ERROR_MESSAGE_MAX];
    bool is_out_of_space;  /* The cause is a full volume, or a quota. */
    bool is_out_of_memory; /* A system call failed with ENOMEM. */
};

/* All three return false, so that a caller can `return error_set(...)`. */
bool error_set(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Adds ": " and the text for `errno`. */
bool error_from_errno(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Puts context and ": " before the message that is there. */
bool error_wrap(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);
