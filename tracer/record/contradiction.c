#include "tracer/record/contradiction.h"

#include "proto/clock/vector_clock.h"
#include "proto/support/text.h"

#include <stdio.h>

#define PREFIX "contradiction-"

void contradiction_make_name(char name[CONTRADICTION_NAME_MAX], uint32_t replica,
                             uint32_t incarnation)
{
    snprintf(name, CONTRADICTION_NAME_MAX, PREFIX "%03u-%06u" TRACE_FILE_SUFFIX, replica,
             incarnation);
}

bool contradiction_parse_name(const char *name, uint32_t *replica, uint32_t *incarnation)
{
    if (!bytes_start_with(bytes_of_string(name), bytes_of_string(PREFIX))) return false;
    const char *first = name + strlen(PREFIX);
    const char *second = strchr(first, '-');
    uint64_t id;
    uint64_t start;
    if (second == NULL || !text_parse_u64(bytes_of(first, (size_t)(second - first)), &id) ||
        !text_parse_u64(bytes_of(second + 1, strcspn(second + 1, ".")), &start) || id == 0 ||
        id > REPLICA_ID_MAX || start > INCARNATION_MAX)
        return false;
    *replica = (uint32_t)id;
    *incarnation = (uint32_t)start;
    char expected[CONTRADICTION_NAME_MAX];
    contradiction_make_name(expected, *replica, *incarnation);
    return strcmp(name, expected) == 0;
}
