/* Reading endpoints, and comparing the replicas' hashes. */
#include "client/net/cluster_status.h"

#include <criterion/criterion.h>

Test(cluster_status, endpoints_may_be_a_cluster_list_with_repeats)
{
    static struct endpoints endpoints;
    struct error error;
    cr_assert(endpoints_parse("1=a:1, 2=[::1]:2 ,a:1,10.0.0.1:3", &endpoints, &error));
    cr_assert_eq(endpoints.count, 3);
    cr_assert_str_eq(endpoints.addresses[1].host, "::1");
    cr_assert_str_eq(endpoints.addresses[2].text, "10.0.0.1:3");
    cr_assert_not(endpoints_parse("", &endpoints, &error));
    cr_assert_not(endpoints_parse("a:1,", &endpoints, &error));
}

Test(cluster_status, a_verification_passes_only_if_every_member_gave_the_same_hash)
{
    ReplicaStatus statuses[3];
    struct cluster_status cluster = {.row_count = 3, .member_count = 3};
    for (uint32_t i = 0; i < 3; i++) {
        statuses[i] =
            (ReplicaStatus){.id = i + 1, .verify_id = 7, .verify_index = 9, .verify_hash = 5};
        cluster.rows[i] = (struct status_row){.id = i + 1, .status = &statuses[i]};
    }
    struct error why;
    cr_assert_eq(cluster_status_compare(&cluster, 7, &why), OUTCOME__OK);
    cr_assert_eq(cluster_status_compare(&cluster, 8, &why), OUTCOME__UNKNOWN);
    cluster.rows[1].status = NULL;
    cr_assert_eq(cluster_status_compare(&cluster, 7, &why), OUTCOME__UNKNOWN);
    statuses[2].verify_hash = 6;
    cr_assert_eq(cluster_status_compare(&cluster, 7, &why), OUTCOME__MISMATCH);
    cr_assert_str_eq(why.message, "replicas 1 and 3 differ at log index 9");
}

Test(cluster_status, a_quorum_is_a_leader_that_is_linked_to_a_majority)
{
    uint32_t second = 2;
    ReplicaHealth health = {.linked = &second};
    ReplicaStatus leader = {.id = 1, .role = ROLE__LEADER, .leader = 1, .health = &health};
    struct cluster_status cluster = {.rows = {{.id = 1, .status = &leader}, {.id = 2}, {.id = 3}},
                                     .member_count = 3};
    cr_assert_not(cluster_status_has_quorum(&cluster));
    health.n_linked = 1;
    cr_assert(cluster_status_has_quorum(&cluster), "only the client cannot reach replica 2");
    cluster.rows[1].learner = true;
    cr_assert_not(cluster_status_has_quorum(&cluster));
}
