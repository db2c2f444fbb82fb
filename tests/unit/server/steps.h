/* Short ways to write transactions and to read their results. The memory lasts for the test. */
#pragma once

#include "tests/unit/server/script.h"

#define TEXT(string) field_of_bytes(bytes_of_string(string))

#define STEP(...) (&(Step){.base = PROTOBUF_C_MESSAGE_INIT(&step__descriptor), __VA_ARGS__})
#define PUT(name, text, ...)                                                                       \
    STEP(.kind = STEP_KIND__PUT_STEP, .key = TEXT(name), .value = TEXT(text), __VA_ARGS__)
#define DELETE(name, ...) STEP(.kind = STEP_KIND__DELETE_STEP, .key = TEXT(name), __VA_ARGS__)
#define RANGE(first, end, ...)                                                                     \
    STEP(.key = TEXT(first), .range_end = TEXT(end),                                               \
         .options = &(RangeOptions){.base = PROTOBUF_C_MESSAGE_INIT(&range_options__descriptor),   \
                                    __VA_ARGS__})

/* With one compare, and so many steps in each branch. */
#define IF(then, otherwise, name, ...)                                                             \
    STEP(.kind = STEP_KIND__IF_STEP, .then_count = (then), .else_count = (otherwise),              \
         .n_compares = 1,                                                                          \
         .compares =                                                                               \
             (Compare *[]){&(Compare){.base = PROTOBUF_C_MESSAGE_INIT(&compare__descriptor),       \
                                      .key = TEXT(name),                                           \
                                      __VA_ARGS__}})

#define TRANSACTION(action, ...)                                                                   \
    transaction_of(action, (Step *[]){__VA_ARGS__}, COUNT_OF(((Step *[]){__VA_ARGS__})))
#define TXN(id, ...) submit(id, TRANSACTION(ACTION__TXN, __VA_ARGS__))
#define READ(id, ...) submit(id, TRANSACTION(ACTION__READ_TXN, __VA_ARGS__))

Request transaction_of(Action action, Step **steps, size_t count);

/* Three replicas at feature level 1, of which the first leads. */
void start_with_revisions(void);

const struct answer *ask_of_lease(uint32_t id, Action action, int64_t lease, uint64_t ttl_ms);
const struct answer *compact(uint32_t id, uint64_t revision);

/* Such as "r3; yes; 2 a=1@2.3.2 ...": the revision, and then for each step "yes" if it succeeded,
 * or its count and its keys with their create and mod revisions and their counts of changes. For an
 * outcome other than OK, its name. */
const char *summary_of(const struct answer *answer);

#define assert_summary(answer, expected)                                                           \
    do {                                                                                           \
        const char *actual = summary_of(answer);                                                   \
        cr_assert_str_eq(actual, expected, "got '%s', not '%s'", actual, expected);                \
    } while (0)
