/* What every file needs: invariants, allocation, and a view of bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define PRINTF_LIKE(format_at, arguments_at)                                                       \
    __attribute__((format(printf, format_at, arguments_at)))

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* A broken invariant aborts, in release builds too. Never use it on input. */
#define REQUIRE(condition) ((condition) ? (void)0 : require_failed(#condition, __FILE__, __LINE__))
_Noreturn void require_failed(const char *condition, const char *file, int line);

/* Aborts, unless a handler ends the process first. Set one before any thread starts. */
_Noreturn void out_of_memory(void);
void set_out_of_memory_handler(void (*handler)(void));

/* Writes to standard error, for a process that is about to end. It is safe in a signal handler. A
 * daemon sets a writer that gives up in time, before any thread starts. */
void write_last_words(const char *text);
void set_last_words_writer(void (*writer)(const char *text));

/* These call out_of_memory rather than fail. Release with free(). */
__attribute__((returns_nonnull)) void *allocate(size_t size);
__attribute__((returns_nonnull)) void *allocate_zeroed(size_t count, size_t size);
__attribute__((returns_nonnull)) void *reallocate(void *memory, size_t count, size_t size);
__attribute__((returns_nonnull)) char *copy_string(const char *text);

/* Returns `array`, moved if it had to grow to hold `needed` elements. */
__attribute__((returns_nonnull)) void *array_reserve(void *array, size_t *capacity, size_t needed,
                                                     size_t element_size);

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* Borrowed bytes. `data` may be NULL when `size` is 0. */
struct bytes {
    const uint8_t *data;
    size_t size;
};

static inline struct bytes bytes_of(const void *data, size_t size)
{
    return (struct bytes){data, size};
}

static inline struct bytes bytes_of_string(const char *text)
{
    return bytes_of(text, strlen(text));
}

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

static inline bool bytes_start_with(struct bytes whole, struct bytes prefix)
{
    return whole.size >= prefix.size && bytes_equal(bytes_of(whole.data, prefix.size), prefix);
}

static inline void bytes_copy_to(void *destination, struct bytes source)
{
    if (source.size > 0) memcpy(destination, source.data, source.size);
}

/* Bytewise order, a prefix first: the order of keys. */
int bytes_compare(struct bytes a, struct bytes b);

/* XXH3. Stored checksums use it, so it never changes. */
uint64_t bytes_hash(struct bytes bytes, uint64_t seed);
