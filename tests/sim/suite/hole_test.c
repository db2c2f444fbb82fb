/* A hole in the trace does not hide what goes wrong after it. */
#include "server/core/planted.h"
#include "tests/sim/check/holes.h"
#include "tests/sim/random/run.h"

#include <criterion/criterion.h>

#define SEEDS_MAX 200
#define CUTS_PER_RUN 8

static bool is_caught_after_a_hole(enum planted_bug bug, Store store)
{
    planted_bug = bug;
    struct constraints constraints = {.founders_least = 3,
                                      .founders_most = 3,
                                      .stores = STORE_BIT(store),
                                      .reads = STRONG_READS,
                                      .trusts_audit_alone = true};
    bool is_caught = false;
    for (uint64_t seed = 1; seed <= SEEDS_MAX && !is_caught; seed++) {
        struct run run;
        run_seed(&run, seed, &constraints);
        for (uint64_t cut = 0; world_has_failed(run.world) && cut < CUTS_PER_RUN; cut++)
            is_caught |= audit_with_holes(run.world, cut, NULL).is_violated_later;
        world_destroy(run.world);
    }
    return is_caught;
}

Test(holes, a_bug_in_raft_is_caught_after_a_hole)
{
    cr_assert(is_caught_after_a_hole(BUG_NO_DEDUPLICATION, STORE__RAFT));
}

Test(holes, a_bug_in_a_register_is_caught_after_a_hole)
{
    cr_assert(is_caught_after_a_hole(BUG_REGISTER_QUORUM_SHORT, STORE__ABD));
}
