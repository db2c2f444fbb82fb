/* A trace's certificate. It is scanned from memory, and again with all but its first line from a
 * file, as kv-audit does. Both must give the same names. */
#include "proto/support/random.h"
#include "tracer/audit/report/certificate.h"

/* In a longer input, a line that crosses the end of a piece of the file may be cut in two. */
#define COMPARED_SIZE_MAX 4096

static void add_name(void *context, struct operation_name name, uint64_t line)
{
    uint64_t *hash = context;
    const uint64_t numbers[] = {name.client, name.sequence, name.position, line};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) *hash = mix_u64(*hash + numbers[i]);
}

static uint64_t scan(struct bytes text, FILE *file)
{
    struct certificate certificate = {0};
    uint64_t hash = 0;
    bool ok = certificate_scan(&certificate, text, file, add_name, &hash, &(struct error){0});
    REQUIRE(!ok || certificate.level < LEVEL_COUNT);
    return hash + ok;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint64_t from_memory = scan(bytes_of(data, size), NULL);
    const uint8_t *end = size > 0 ? memchr(data, '\n', size - 1) : NULL;
    if (end == NULL) return 0;
    size_t first_size = (size_t)(end + 1 - data);
    struct buffer rest = {0};
    buffer_put(&rest, bytes_of(data + first_size, size - first_size));
    FILE *file = fmemopen(rest.data, rest.size, "r");
    REQUIRE(file != NULL);
    uint64_t from_file = scan(bytes_of(data, first_size), file);
    REQUIRE(from_file == from_memory || size > COMPARED_SIZE_MAX);
    fclose(file);
    buffer_free(&rest);
    return 0;
}
