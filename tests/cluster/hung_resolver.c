/* For LD_PRELOAD: a getaddrinfo that never returns. */
#include <netdb.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
__attribute__((visibility("default"))) int getaddrinfo(const char *name, const char *service,
                                                       const struct addrinfo *hints,
                                                       struct addrinfo **found)
{
    (void)name;
    (void)service;
    (void)hints;
    (void)found;
    for (;;) pause();
}
