#include "proto/support/base.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#define BROKEN_INVARIANT_SIZE_MAX 512

static void (*last_words_writer)(const char *text);
static void (*out_of_memory_handler)(void);

void set_last_words_writer(void (*writer)(const char *text))
{
    last_words_writer = writer;
}

void write_last_words(const char *text)
{
    if (last_words_writer != NULL) {
        last_words_writer(text);
        return;
    }
    ssize_t written = write(STDERR_FILENO, text, strlen(text));
    (void)written; /* There is nobody else to tell. */
}

_Noreturn void require_failed(const char *condition, const char *file, int line)
{
    const char *slash = strrchr(file, '/');
    char text[BROKEN_INVARIANT_SIZE_MAX];
    snprintf(text, sizeof text, "lightcone: broken invariant at %.64s:%d: %.400s\n",
             slash ? slash + 1 : file, line, condition);
    write_last_words(text);
    abort();
}

void set_out_of_memory_handler(void (*handler)(void))
{
    out_of_memory_handler = handler;
}

_Noreturn void out_of_memory(void)
{
    if (out_of_memory_handler != NULL) out_of_memory_handler();
    write_last_words("lightcone: out of memory\n");
    abort();
}

static void *checked(void *memory)
{
    if (memory == NULL) out_of_memory();
    return memory;
}

void *allocate(size_t size)
{
    return checked(malloc(size > 0 ? size : 1));
}

void *allocate_zeroed(size_t count, size_t size)
{
    return checked(calloc(count > 0 ? count : 1, size > 0 ? size : 1));
}

void *reallocate(void *memory, size_t count, size_t size)
{
    return checked(reallocarray(memory, count > 0 ? count : 1, size));
}

char *copy_string(const char *text)
{
    return checked(strdup(text));
}

void *array_reserve(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    if (array != NULL && needed <= *capacity) return array;
    *capacity = max_u64(max_u64(needed, 8), *capacity + *capacity / 2);
    return reallocate(array, *capacity, element_size);
}

int bytes_compare(struct bytes a, struct bytes b)
{
    size_t shared = min_u64(a.size, b.size);
    int order = shared == 0 ? 0 : memcmp(a.data, b.data, shared);
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

uint64_t bytes_hash(struct bytes bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.size, seed);
}
