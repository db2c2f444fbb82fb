/* Raft's part in InstallSnapshot. The simulator's stories cover the transfer. */
#include "tests/unit/server/script.h"

SCRIPTED(snapshot);

Test(snapshot, a_follower_takes_no_entries_while_it_installs_one)
{
    start_cluster(3);
    elect(1);
    raft_of(3)->installing_snapshot = true;
    assert_result(put(1, STORE__RAFT, "x", "1"), "ok");
    assert_log(3, "1");
    finish_snapshot(3, 2, 1, &raft_of(1)->applied_members);
    put(1, STORE__RAFT, "y", "2");
    assert_result(get(3, STORE__RAFT, "y"), "2");
}

Test(snapshot, no_voter_counts_twice_when_one_changes_the_members_of_a_candidate)
{
    start_cluster(5);
    elect(1);
    partition("");
    time_out(3);
    RaftMessage granted = {.kind = RAFT_KIND__PRE_VOTE_REPLY, .term = 2, .ok = true};
    deliver(5, 3, &granted, NULL);

    struct membership members = raft_of(3)->members;
    membership_remove(&members, 1);
    membership_add(&members, 6, "sixth");
    members.index = 9;
    raft_of(3)->installing_snapshot = true;
    finish_snapshot(3, 9, 1, &members);
    deliver(5, 3, &granted, NULL);
    cr_assert_eq(raft_of(3)->role, RAFT_PRE_CANDIDATE);
    deliver(6, 3, &granted, NULL);
    cr_assert_eq(raft_of(3)->role, RAFT_CANDIDATE);
}
