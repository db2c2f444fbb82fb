#include "server/daemon/system_host.h"

#include "proto/support/system.h"

uint64_t host_now_ms(struct host *host)
{
    (void)host;
    return system_monotonic_ns() / 1000000 + 1;
}

uint64_t host_wall_us(struct host *host)
{
    (void)host;
    return system_wall_us();
}

uint64_t host_random(struct host *host)
{
    (void)host;
    return system_random();
}
