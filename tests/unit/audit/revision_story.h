/* Stories at feature level 1, where results have revisions. Their details are written as wire
 * messages. A new store is at revision 1. */
#pragma once

#include "tests/unit/audit/story.h"

#define TEXT(text)                                                                                 \
    {                                                                                              \
        sizeof(text) - 1, (uint8_t *)(text)                                                        \
    }
#define LIST_OF(type, member, ...)                                                                 \
    .member = (type *[]){__VA_ARGS__},                                                             \
    .n_##member = sizeof((type *[]){__VA_ARGS__}) / sizeof(type *)

#define PUT_STEP(name, text, ...)                                                                  \
    &(Step)                                                                                        \
    {                                                                                              \
        .kind = STEP_KIND__PUT_STEP, .key = TEXT(name), .value = TEXT(text), __VA_ARGS__           \
    }
#define DEL_STEP(from, to)                                                                         \
    &(Step)                                                                                        \
    {                                                                                              \
        .kind = STEP_KIND__DELETE_STEP, .key = TEXT(from), .range_end = TEXT(to)                   \
    }
#define GET_STEP(from, to, ...)                                                                    \
    &(Step)                                                                                        \
    {                                                                                              \
        .key = TEXT(from), .range_end = TEXT(to), .options = &(RangeOptions)                       \
        {                                                                                          \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    }
#define IF_MOD_STEP(name, revision, then, otherwise)                                               \
    &(Step)                                                                                        \
    {                                                                                              \
        .kind = STEP_KIND__IF_STEP,                                                                \
        LIST_OF(Compare, compares,                                                                 \
                &(Compare){.key = TEXT(name),                                                      \
                           .attribute = ATTRIBUTE__BY_MOD_REVISION,                                \
                           .number = (revision)}),                                                 \
        .then_count = (then), .else_count = (otherwise)                                            \
    }

/* A key that was put once, at that position and revision. */
#define NEW_KEY(name, text, at, its_revision, ...)                                                 \
    &(KeyValue)                                                                                    \
    {                                                                                              \
        .key = TEXT(name), .value = TEXT(text), .version = (at),                                   \
        .create_revision = (its_revision), .mod_revision = (its_revision), .change_count = 1,      \
        __VA_ARGS__                                                                                \
    }
#define STEP_RESULT(...)                                                                           \
    &(StepResult)                                                                                  \
    {                                                                                              \
        __VA_ARGS__                                                                                \
    }
#define KEYS(...) LIST_OF(KeyValue, keys, __VA_ARGS__)
#define RESULTS(...) LIST_OF(StepResult, results, __VA_ARGS__)

#define ASK(its_action, ...)                                                                       \
    story_request(&(Request){.action = ACTION__##its_action, __VA_ARGS__}, 0)
#define TXN(...) ASK(TXN, LIST_OF(Step, steps, __VA_ARGS__))
#define READ_TXN(...) ASK(READ_TXN, LIST_OF(Step, steps, __VA_ARGS__))
#define AT(at, its_revision, ...)                                                                  \
    story_reply(&(Reply){.position = (at), .revision = (its_revision), __VA_ARGS__})
#define WROTE_AT(at, its_revision)                                                                 \
    REPLY(.version = (at), .position = (at), .revision = (its_revision))

/* For a suite's .fini. */
void revision_story_end(void);

/* Their details last until the story ends. `term` is that of an expiry. */
struct trace_request story_request(const Request *request, uint64_t term);
struct trace_reply story_reply(const Reply *reply);

/* Alice puts "a", "b" and "c" with the values "1" to "3", at positions 1 to 3 and revisions 2 to 4.
 */
void story_put_three(void);

/* Both checkers find that every level holds, and both verifiers accept the certificate. */
void story_assert_holds(void);

#define assert_says(text) cr_assert(strstr(story_report(), text), "%s", story_report())
