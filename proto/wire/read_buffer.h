/* Memory for one read from a socket. Each read is consumed before the next, so a thread keeps one
 * buffer for all its connections. It lies on the heap: thread-local storage is taken from the stack
 * of every thread in the process. */
#pragma once

#include "proto/support/base.h"

#define READ_BUFFER_SIZE (256 * KIB)

/* A callback that turns another loop meanwhile gets another buffer. */
char *read_buffer_take(void);

/* Takes NULL too. */
void read_buffer_return(char *buffer);
