#include "proto/wire/descriptors.h"

#include "proto/support/base.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>
#include <uv.h>

/* Held from reserving to releasing, or one thread could free a number under another. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int placeholders[STDERR_FILENO + 1];
static size_t placeholder_count;

static void reserve(void)
{
    pthread_mutex_lock(&mutex);
    for (int fd = 0; fd <= STDERR_FILENO; fd++) {
        /* Reading or writing such a descriptor fails, just as if it were closed. */
        int placeholder = fcntl(fd, F_GETFD) < 0 ? open("/", O_PATH | O_CLOEXEC) : -1;
        if (placeholder >= 0) placeholders[placeholder_count++] = placeholder;
    }
}

void descriptors_release_standard(void)
{
    while (placeholder_count > 0) close(placeholders[--placeholder_count]);
    pthread_mutex_unlock(&mutex);
}

/* With its first loop, libuv registers a handler that opens a pipe in the child of every fork.
 * Ours are registered after it, so they enclose it. */
static void set_up(void)
{
    uv_loop_t first;
    reserve();
    if (uv_loop_init(&first) == 0) uv_loop_close(&first);
    descriptors_release_standard();
    if (pthread_atfork(reserve, descriptors_release_standard, descriptors_release_standard) != 0)
        out_of_memory();
}

void descriptors_reserve_standard(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, set_up);
    reserve();
}
