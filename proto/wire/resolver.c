#include "proto/wire/resolver.h"

#include "proto/support/list.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

#define LOOKUPS_MAX 256

/* The host's default may be too small for the system's resolver. */
#define LOOKUP_STACK_SIZE (2 * MIB)

/* One call of getaddrinfo. Its thread frees it. */
struct lookup {
    struct list link;
    struct list resolutions;
    struct address address;
};

struct resolution {
    struct list link; /* In its lookup, until that ends. */
    uv_async_t done;
    resolver_callback *callback;
    void *owner;
    struct resolved resolved;
};

/* It guards the lookups, and each resolution's link and result. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct list lookups;
static size_t lookup_count;

static void lock(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

/* The threads stayed in the parent, so these lookups would never end. */
static void forget_lookups_in_child(void)
{
    list_init(&lookups);
    lookup_count = 0;
    unlock();
}

static void set_up(void)
{
    list_init(&lookups);
    if (pthread_atfork(lock, unlock, forget_lookups_in_child) != 0) out_of_memory();
}

bool resolver_parse_numeric(const struct address *address, struct resolved *resolved)
{
    int port = (int)strtol(address->port, NULL, 10);
    *resolved = (struct resolved){.count = 1};
    if (uv_ip4_addr(address->host, port, &resolved->addresses[0].v4) == 0 ||
        uv_ip6_addr(address->host, port, &resolved->addresses[0].v6) == 0)
        return true;
    resolved->count = 0;
    return false;
}

static int translate_failure(int failure)
{
    switch (failure) {
    case EAI_AGAIN: return UV_EAI_AGAIN;
    case EAI_NONAME: return UV_EAI_NONAME;
    case EAI_NODATA: return UV_EAI_NODATA;
    case EAI_SYSTEM: return errno != 0 ? uv_translate_sys_error(errno) : UV_EAI_FAIL;
    default: return UV_EAI_FAIL;
    }
}

static void look_up(const struct address *address, struct resolved *resolved)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found;
    int failure = getaddrinfo(address->host, address->port, &hints, &found);
    if (failure != 0) {
        resolved->status = translate_failure(failure);
        return;
    }
    for (const struct addrinfo *at = found; at != NULL; at = at->ai_next) {
        if (resolved->count < RESOLVED_ADDRESSES_MAX &&
            at->ai_addrlen <= sizeof(union socket_address))
            memcpy(&resolved->addresses[resolved->count++], at->ai_addr, at->ai_addrlen);
    }
    freeaddrinfo(found);
    if (resolved->count == 0) resolved->status = UV_EAI_NODATA;
}

static void *run_lookup(void *argument)
{
    struct lookup *lookup = argument;
    struct resolved resolved = {0};
    look_up(&lookup->address, &resolved);
    lock();
    LIST_FOR_EACH (link, &lookup->resolutions) {
        struct resolution *resolution = CONTAINER_OF(link, struct resolution, link);
        list_remove(link);
        resolution->resolved = resolved;
        uv_async_send(&resolution->done);
    }
    list_remove(&lookup->link);
    lookup_count--;
    free(lookup);
    unlock();
    return NULL;
}

/* The thread blocks every signal, so that none of the host's is delivered to it. */
static bool start_thread(struct lookup *lookup)
{
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) return false;
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, LOOKUP_STACK_SIZE);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    bool started = pthread_create(&thread, &attributes, run_lookup, lookup) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return started;
}

/* NULL if there is no room for another. */
static struct lookup *find_or_begin(const struct address *address)
{
    LIST_FOR_EACH (link, &lookups) {
        struct lookup *lookup = CONTAINER_OF(link, struct lookup, link);
        if (strcmp(lookup->address.host, address->host) == 0 &&
            strcmp(lookup->address.port, address->port) == 0)
            return lookup;
    }
    if (lookup_count == LOOKUPS_MAX) return NULL;
    struct lookup *lookup = allocate(sizeof *lookup);
    lookup->address = *address;
    list_init(&lookup->resolutions);
    if (!start_thread(lookup)) {
        free(lookup);
        return NULL;
    }
    list_append(&lookups, &lookup->link);
    lookup_count++;
    return lookup;
}

static void free_resolution(uv_handle_t *handle)
{
    free(handle->data);
}

void resolver_cancel(struct resolution *resolution)
{
    lock();
    list_remove(&resolution->link);
    unlock();
    uv_close((uv_handle_t *)&resolution->done, free_resolution);
}

static void on_done(uv_async_t *done)
{
    struct resolution *resolution = done->data;
    resolver_cancel(resolution);
    resolution->callback(resolution->owner, &resolution->resolved);
}

struct resolution *resolver_start(uv_loop_t *loop, const struct address *address,
                                  resolver_callback *callback, void *owner)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, set_up);
    struct resolution *resolution = allocate_zeroed(1, sizeof *resolution);
    resolution->callback = callback;
    resolution->owner = owner;
    list_init(&resolution->link);
    REQUIRE(uv_async_init(loop, &resolution->done, on_done) == 0);
    resolution->done.data = resolution;

    lock();
    struct lookup *lookup = find_or_begin(address);
    if (lookup != NULL) {
        list_append(&lookup->resolutions, &resolution->link);
    } else {
        resolution->resolved.status = UV_EAI_AGAIN;
        uv_async_send(&resolution->done);
    }
    unlock();
    return resolution;
}
