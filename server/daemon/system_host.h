/* The real clocks and entropy, as a host's operations. They ignore the host. */
#pragma once

#include "server/node/runtime/host.h"

uint64_t host_now_ms(struct host *host);
uint64_t host_wall_us(struct host *host);
uint64_t host_random(struct host *host);
