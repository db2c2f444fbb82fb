#include "client/library/forks.h"

#include "proto/support/base.h"

#include <pthread.h>

static uint64_t generation; /* Written only in a new child, which has one thread. */

static void note_fork(void)
{
    generation++;
}

static void set_up(void)
{
    if (pthread_atfork(NULL, NULL, note_fork) != 0) out_of_memory();
}

void forks_watch(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, set_up);
}

uint64_t forks_generation(void)
{
    return generation;
}
