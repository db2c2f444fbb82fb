/* What the scripted tests share. Each story is told under several seeds, which vary its timing. */
#pragma once

#include "tests/sim/script/stage.h"
#include "tests/sim/world/operator.h"

#include <criterion/criterion.h>

#define STORY_SEEDS 6

/* STORY(suite, name) { ... } has `config`, for three replicas, to adjust and then open. */
#define STORY(suite, name)                                                                         \
    static void tell_##name(struct world_config config);                                           \
    Test(suite, name)                                                                              \
    {                                                                                              \
        for (uint64_t seed = 1; seed <= STORY_SEEDS; seed++) tell_##name(story_config(seed));      \
    }                                                                                              \
    static void tell_##name(struct world_config config)

#define EXPECT(stage, condition)                                                                   \
    cr_assert(condition, "seed %d: %s %s", (int)(stage)->world->config.seed, #condition,           \
              (stage)->world->failure.why.message)

#define EXPECT_TEXT(stage, actual, expected) story_compare(stage, actual, expected, __LINE__)
#define EXPECT_REPLY(stage, via, operation, expected)                                              \
    EXPECT_TEXT(stage, stage_ask(stage, via, operation), expected)

/* The cluster recovers and its history is sound. */
#define THE_END(stage)                                                                             \
    do {                                                                                           \
        EXPECT_TEXT(stage, stage_verify(stage), "");                                               \
        stage_close(stage);                                                                        \
    } while (0)

/* LIGHTCONE_NARRATE=1 has the stories told on standard error. */
struct world_config story_config(uint64_t seed);
void story_compare(const struct stage *stage, const char *actual, const char *expected, int line);

/* A follower that misses a few dozen writes then needs a snapshot, of several chunks. */
void story_shrink_log(struct world_config *config);

/* Writes through `via` until the leader's log no longer has the entries that it has now. */
void story_turn_log_over(struct stage *stage, uint32_t via);
void story_restart(struct stage *stage, party_set replicas, enum ending ending);

/* Cuts every path between replicas but those among these, and loses what was on its way. */
void story_talk_only(struct stage *stage, party_set replicas);

/* An operation on `store`, such as story_on("abd", "get k0"). Valid until the next call. */
const char *story_on(const char *store, const char *rest);
