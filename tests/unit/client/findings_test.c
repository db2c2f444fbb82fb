/* The sentences of status and health, for troubles that a test cannot easily cause. */
#include "client/cli/findings.h"

#include <criterion/criterion.h>

static struct lightcone_replica replicas[3];
static const struct lightcone_replica *const rows[] = {&replicas[0], &replicas[1], &replicas[2]};
static struct lightcone_cluster cluster;

static void set_up(void)
{
    cluster = (struct lightcone_cluster){
        .id = 7, .replica_count = COUNT_OF(rows), .replicas = rows, .has_quorum = true};
    for (uint32_t i = 0; i < COUNT_OF(replicas); i++)
        replicas[i] = (struct lightcone_replica){.id = i + 1,
                                                 .member = true,
                                                 .reachable = true,
                                                 .tracing = true,
                                                 .reports_health = true,
                                                 .has_collector = true,
                                                 .collector_problem = ""};
}

static void expect(void (*examine)(struct finding *, const struct lightcone_cluster *),
                   enum health health, const char *part)
{
    struct finding finding = {0};
    examine(&finding, &cluster);
    const char *said = buffer_string(&finding.text);
    cr_assert(finding.health == health && strstr(said, part) != NULL, "%d: %s", finding.health,
              said);
    buffer_free(&finding.text);
}

TestSuite(findings, .init = set_up, .timeout = 60);

Test(findings, a_replica_of_an_older_release_is_never_called_well)
{
    replicas[1].reports_health = replicas[1].has_collector = false;
    expect(findings_of_disks, HEALTH_UNCHECKED, "Not checked on replica 2, whose release");
    expect(findings_of_trace, HEALTH_UNCHECKED, "Not checked on replica 2, whose release");
    expect(findings_of_agreement, HEALTH_UNCHECKED, "Not checked on replica 2, whose release");
    replicas[0].disk_stalled = replicas[2].disk_stalled = true;
    expect(findings_of_disks, HEALTH_FAILING, "Disk work hangs on replicas 1 and 3:");
}

Test(findings, a_loss_counts_while_it_is_recent_and_a_backlog_once_it_is_old)
{
    replicas[0].trace_lost_blocks = 1;
    replicas[0].trace_lost_age_ms = TRACE_LOSS_RECENT_MS;
    replicas[0].trace_backlog_age_ms = TRACE_BACKLOG_AGE_MAX_MS;
    expect(findings_of_trace, HEALTH_OK, "It reaches the collector");
    replicas[0].trace_backlog_age_ms++;
    expect(findings_of_trace, HEALTH_FAILING, "not draining on replica 1:");
    replicas[0].has_collector = false;
    expect(findings_of_trace, HEALTH_OK, "No --collector is set on replica 1");
    replicas[0].trace_lost_age_ms--;
    expect(findings_of_trace, HEALTH_FAILING, "lost lately on replica 1:");
}

Test(findings, each_pair_that_differs_is_named_once)
{
    static const uint32_t others[] = {1, 2};
    static const uint32_t third = 3;
    expect(findings_of_agreement, HEALTH_OK, "none reports a difference");
    replicas[0].diverged = &third;
    replicas[0].diverged_count = 1;
    replicas[2].diverged = others;
    replicas[2].diverged_count = COUNT_OF(others);
    expect(findings_of_agreement, HEALTH_FAILING, "differs between replicas 1 and 3, 3 and 2.");
}

Test(findings, voters_that_all_answer_may_still_have_no_quorum)
{
    cluster.has_quorum = false;
    expect(findings_of_quorum, HEALTH_FAILING, "3 of 3 voters answer, but none leads");
}
