/* The front for Redis clients. docs/redis.md says what it promises. */
#pragma once

#include "server/node/service.h"

struct front *redis_front_open(struct node *node);
