#include "proto/wire/read_buffer.h"

#include <pthread.h>
#include <stdlib.h>

static pthread_key_t spare;
static bool has_key; /* Without one, each read allocates. */

static void set_up(void)
{
    has_key = pthread_key_create(&spare, free) == 0;
}

char *read_buffer_take(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, set_up);
    char *buffer = has_key ? pthread_getspecific(spare) : NULL;
    if (buffer == NULL) return allocate(READ_BUFFER_SIZE);
    pthread_setspecific(spare, NULL);
    return buffer;
}

void read_buffer_return(char *buffer)
{
    if (buffer == NULL) return;
    if (!has_key || pthread_getspecific(spare) != NULL || pthread_setspecific(spare, buffer) != 0)
        free(buffer);
}
