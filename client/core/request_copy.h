/* A deep copy of a request in one block of memory. */
#pragma once

#include "proto/schema/operation.h"

size_t request_copy_size(const Request *request);

/* `storage` has `request_copy_size` bytes, is aligned for pointers, and outlives `copy`. */
void request_copy(Request *copy, const Request *request, void *storage);
