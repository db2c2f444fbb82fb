/* kv-cli lock, and what becomes of its command. */
#include "tests/cluster/cluster.h"

#include <signal.h>
#include <stdlib.h>

CLUSTER_SUITE(lock);

/* It has a child that ignores SIGTERM, and notes that one's id. */
#define STUBBORN "sh -c 'trap \"\" TERM; echo $$ >child; exec sleep 300' & wait"

static const char *contents(const char *path)
{
    return (const char *)file_contents(path).data;
}

static pid_t start_lock(const char *ttl, const char *script)
{
    return process_start("kv-cli",
                         WORDS("--endpoints", cluster.endpoints, "lock", "job", "--ttl", ttl,
                               "--kill-after", "100ms"),
                         WORDS("--", "sh", "-c", script), "lock.log");
}

static void await_contenders(int count)
{
    AWAIT (strcmp(cli(EVERY_REPLICA, "get", "job/", "--prefix", "--count").out,
                  text("%d\n", count)) == 0)
        ;
}

static long await_child(void)
{
    AWAIT (strchr(contents("child"), '\n') != NULL)
        ;
    return strtol(contents("child"), NULL, 10);
}

/* Nobody may be there to reap it. */
static bool has_ended(long pid)
{
    return process_run("/bin/grep", WORDS("-q", "^State:.[^ZX]", text("/proc/%ld/status", pid)),
                       NULL, (struct bytes){0})
               .code != 0;
}

Test(lock, the_command_gets_a_token_and_signals_and_gives_its_exit_code)
{
    cluster_start(1);
    assert_exit(cli(1, "lock", "job", "--", "sh", "-c", "echo $LIGHTCONE_FENCING_TOKEN; exit 42"),
                42, "2\n");
    assert_contains(assert_exit(cli(1, "lock", "job", "--", "./missing"), 127, "").err,
                    "./missing");
    assert_exit(cli(1, "lease", "list"), 0, "");

    pid_t holder = start_lock("1h", "trap 'exit 9' USR1; echo $$ >child; sleep 300 & wait");
    await_child();
    assert_contains(
        assert_exit(cli(1, "lock", "job", "--wait", "0s", "--", "echo", "ran"), 1, "").err,
        "did not become free");
    kill(holder, SIGUSR1);
    cr_assert_eq(process_wait(holder), 9);
    assert_exit(cli(1, "list"), 0, "");
    cluster_audit(5);
}

Test(lock, waiters_take_turns_in_order_through_the_death_of_the_leader)
{
    int leader = cluster_start(3);
    pid_t contenders[4];
    for (int i = 0; i < 4; i++) {
        contenders[i] = start_lock("60s", text("echo in %d $LIGHTCONE_FENCING_TOKEN >>turns; until "
                                               "[ -e go ]; do sleep 0.05; done; echo out >>turns",
                                               i));
        await_contenders(i + 1);
    }
    kill(contenders[1], SIGTERM); /* The one behind it must not take that for its turn. */
    cr_assert_eq(process_wait(contenders[1]), 128 + SIGTERM);
    daemon_kill(&cluster.replicas[leader]);
    await_contenders(3);
    file_write("go", bytes_of_string("\n"));
    for (int i = 0; i < 4; i++)
        cr_assert(i == 1 || process_wait(contenders[i]) == 0, "%s", contents("lock.log"));
    cr_assert_str_eq(contents("turns"), "in 0 2\nout\nin 2 4\nout\nin 3 5\nout\n");
    cluster_audit(10);
}

Test(lock, a_revoked_lease_ends_the_whole_group_and_a_waiter_without_one_runs_nothing)
{
    cluster_start(1);
    pid_t holder = start_lock("1h", STUBBORN);
    long child = await_child();
    const char *lease = json_member(cli(1, "lease", "list", "--json").out, "lease");
    pid_t waiter = start_lock("1h", "echo ran >waiter");
    await_contenders(2);
    struct output last =
        cli(1, "get", "job/", "--prefix", "--sort-by", "create", "--descending", "--json");
    assert_exit(cli(1, "lease", "revoke", json_member(last.out, "lease")), 0, NULL);
    assert_exit(cli(1, "lease", "revoke", lease), 0, NULL);
    cr_assert(process_wait(holder) == 6 && process_wait(waiter) == 6);
    cr_assert(has_ended(child));
    cr_assert_str_eq(contents("waiter"), "");
    cluster_audit(5);
}

Test(lock, the_command_does_not_outlive_a_killed_holder)
{
    cluster_start(1);
    pid_t holder = start_lock("1h", STUBBORN);
    long child = await_child();
    kill(holder, SIGKILL);
    process_wait(holder);
    AWAIT (has_ended(child))
        ;
    cluster_audit(2);
}

Test(lock, the_command_ends_when_a_stopped_holder_cannot_renew)
{
    cluster_start(1);
    pid_t holder = start_lock("3s", STUBBORN);
    long child = await_child();
    kill(holder, SIGSTOP);
    AWAIT (has_ended(child))
        ;
    kill(holder, SIGCONT);
    cr_assert_eq(process_wait(holder), 6);
    assert_contains(contents("lock.log"), "the lock was lost");
    cluster_audit(2);
}

/* The next holder looks whether the first is still there, and no grace may let it be. */
Test(lock, a_command_that_ignores_sigterm_is_killed_before_the_next_holder_begins)
{
    cluster_start(1);
    pid_t holder = process_start(
        "kv-cli",
        WORDS("--endpoints", cluster.endpoints, "lock", "job", "--ttl", "3s", "--kill-after", "1h"),
        WORDS("--", "sh", "-c",
              "trap 'echo told >notice' TERM; echo $$ >child; while :; do sleep 0.05; done"),
        "lock.log");
    long child = await_child();
    kill(holder, SIGSTOP);
    pid_t next = start_lock("1h", text("! grep -qs '^State:.[^ZX]' /proc/%ld/status", child));
    int code = process_wait(next);
    kill(holder, SIGKILL);
    process_wait(holder);
    cr_assert_eq(code, 0, "%s", contents("lock.log"));
    cr_assert_str_eq(contents("notice"), "told\n");
    cluster_audit(2);
}

Test(lock, what_a_command_leaves_behind_has_its_whole_grace_while_the_lease_is_renewed)
{
    cluster_start(1);
    assert_exit(cli(1, "lock", "job", "--ttl", "2s", "--kill-after", "1h", "--", "sh", "-c",
                    "trap '' TERM; (sleep 2.5; echo tidied) &"),
                0, "tidied\n");
    cluster_audit(2);
}
