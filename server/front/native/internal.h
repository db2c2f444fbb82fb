#pragma once

#include "server/front/native/native.h"

/* requests.c: makes the link that client's, and returns the fields of every frame to it. */
Frame native_begin_requests(struct node *node, struct link *link, uint64_t client_id);
