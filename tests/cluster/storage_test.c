/* Disks that fill up, files that rot, and logs that are compacted. */
#include "proto/support/cursor.h"
#include "tests/cluster/traffic.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_STATE_FILE "data1/state-0000000000000001.mdb"
#define FIRST_LOG "log-0000000000000001"
#define MARKER "a value that the test can find on disk"

CLUSTER_SUITE(storage);

static void put_filler(int id, const char *key, size_t size)
{
    static uint8_t zeroes[MIB];
    assert_exit(cli_with_input(id, bytes_of(zeroes, size), WORDS("put", key)), 0, "OK\n");
}

/* A replica compacts only what it has checkpointed, so this goes on until it has. */
static void write_until_compacted(int id)
{
    for (int i = 0; i < 10; i++) put_filler(id, text("filler%d", i), 100 * KIB);
    AWAIT ((put_filler(id, "filler", 10 * KIB), access(text("data%d/" FIRST_LOG, id), F_OK) != 0))
        ;
}

Test(storage, a_replica_that_is_far_behind_gets_a_snapshot_and_restarts_from_it)
{
    cluster_set_flags(WORDS("--log-size", "64KiB"));
    cluster_start(3);
    daemon_kill(&cluster.replicas[3]);
    struct traffic traffic;
    traffic_start(&traffic, 1, LIGHTCONE_RAFT, 16);
    traffic_run(&traffic, 500);
    write_until_compacted(1);
    write_until_compacted(2);

    replica_start(3);
    traffic_run(&traffic, 500);
    AWAIT (strstr(daemon_log(&cluster.replicas[3]), "installed a snapshot") != NULL)
        ;
    daemon_kill(&cluster.replicas[3]);
    cluster_start_all();
    assert_exit(cli(1, "leader", "transfer", "3"), 0, NULL);
    traffic_run(&traffic, 500);
    traffic_stop(&traffic);
    assert_exit(cli(3, "status", "--verify"), 0, NULL);
    cluster_audit(traffic.submitted);
}

Test(storage, a_full_store_refuses_writes_and_allows_reads_and_deletes)
{
    static uint8_t value[100 * KIB];
    cluster_set_flags(WORDS("--max-data-size", "1MiB"));
    cluster_start(1);
    int count = 0;
    struct output put;
    do {
        put = cli_with_input(1, bytes_of(value, sizeof value), WORDS("put", text("k%d", count)));
    } while (put.code == 0 && ++count < 100);
    assert_contains(assert_exit(put, 3, "").err, "full, not applied");
    assert_exit(cli(1, "--store", "abd", "put", "k", "v"), 3, "");
    assert_exit(cli(1, "get", text("k%d", count)), 1, "");
    cr_assert_eq(cli(1, "get", "k0", "--raw").out_size, sizeof value);
    while (count-- > 0) assert_exit(cli(1, "del", text("k%d", count)), 0, "OK\n");
    AWAIT (cli(1, "put", "again", "v").code == 0)
        ;
    cluster_audit(10);
}

Test(storage, a_failed_write_stops_the_replica_and_it_returns_with_no_file_edited)
{
    static uint8_t value[MIB];
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    struct daemon *replica = &cluster.replicas[1];
    cr_assert_eq(prlimit(replica->pid, RLIMIT_FSIZE, &(struct rlimit){MIB / 2, MIB / 2}, NULL), 0);
    AWAIT (cli_with_input(1, bytes_of(value, sizeof value),
                          WORDS("put", "large", "--timeout", "300ms"))
                   .code >= 3 &&
           process_has_exited(replica->pid))
        ;
    cr_assert_eq(daemon_wait(replica), 1);
    assert_contains(daemon_log(replica), "data1/" FIRST_LOG);

    replica_start(1);
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    put_filler(1, "large", MIB);
    cluster_audit(3);
}

static uint64_t epoch(void)
{
    return json_number(cli(1, "status", "--json").out, "epoch");
}

Test(storage, a_key_deleted_while_a_replica_was_down_stays_deleted_after_the_purge)
{
    cluster_set_flags(WORDS("--purge-interval", "100ms"));
    cluster_start(3);
    assert_exit(cli(3, "--store", "quorum", "put", "k", "old", "--w", "3"), 0, "OK\n");
    assert_exit(cli(3, "--store", "abd", "put", "k", "old"), 0, "OK\n");
    uint64_t before = epoch();
    daemon_kill(&cluster.replicas[3]);
    assert_exit(cli(1, "--store", "quorum", "del", "k"), 0, "OK\n");
    assert_exit(cli(1, "--store", "abd", "del", "k"), 0, "OK\n");

    /* One epoch seals the tombstones, and the next, which needs every voter, purges them. */
    AWAIT (epoch() > before)
        ;
    cluster_start_all();
    AWAIT (epoch() > before + 1)
        ;
    assert_exit(cli(3, "--store", "quorum", "get", "k", "--r", "1"), 1, "");
    daemon_kill(&cluster.replicas[2]);
    assert_exit(cli(3, "--store", "abd", "get", "k"), 1, "");
    assert_exit(cli(3, "--store", "abd", "put", "k", "new"), 0, "OK\n");
    assert_exit(cli(1, "--store", "abd", "get", "k"), 0, "new\n");
    cluster_audit(8);
}

/* A stopped replica with MARKER in the middle of its log, and in its database. */
static void prepare_to_damage(void)
{
    cluster_set_flags(WORDS("--log-size", "4MiB"));
    cluster_start(1);
    assert_exit(cli(1, "put", "k", MARKER), 0, "OK\n");
    assert_exit(cli(1, "status", "--verify"), 0, NULL); /* That takes a checkpoint. */
    assert_exit(cli(1, "put", "later", "v"), 0, "OK\n");
    daemon_stop(&cluster.replicas[1]);
}

static size_t offset_of(struct bytes contents, const char *needle)
{
    const uint8_t *found = memmem(contents.data, contents.size, needle, strlen(needle));
    cr_assert_not_null(found);
    return (size_t)(found - contents.data);
}

static void flip_byte(const char *path, size_t at)
{
    struct bytes contents = file_contents(path);
    ((uint8_t *)contents.data)[at] ^= 1;
    file_write(path, contents);
}

/* It may only find the damage when it is asked for the key. */
static void assert_reported_and_never_served(const char *name)
{
    struct daemon *replica = &cluster.replicas[1];
    replica_start(1);
    AWAIT (process_has_exited(replica->pid) || cli(1, "get", "k", "--timeout", "100ms").code < 3)
        ;
    cr_assert(process_has_exited(replica->pid), "it answered");
    cr_assert_eq(daemon_wait(replica), 1);
    assert_contains(daemon_log(replica), name);
    assert_contains(daemon_log(replica), "Replace this replica");
    cluster_finish();
}

Test(storage, a_flipped_byte_in_the_middle_of_the_log_is_reported)
{
    prepare_to_damage();
    flip_byte("data1/" FIRST_LOG, offset_of(file_contents("data1/" FIRST_LOG), "later"));
    assert_reported_and_never_served("data1/" FIRST_LOG);
}

Test(storage, a_cut_log_is_reported)
{
    prepare_to_damage();
    cr_assert_eq(
        truncate("data1/" FIRST_LOG, (off_t)offset_of(file_contents("data1/" FIRST_LOG), "later")),
        0);
    assert_reported_and_never_served("data1/" FIRST_LOG);
}

Test(storage, a_missing_log_is_reported)
{
    prepare_to_damage();
    cr_assert_eq(unlink("data1/" FIRST_LOG), 0);
    assert_reported_and_never_served("data1");
}

Test(storage, a_flipped_byte_in_a_stored_value_is_reported)
{
    prepare_to_damage();
    flip_byte(FIRST_STATE_FILE, offset_of(file_contents(FIRST_STATE_FILE), MARKER));
    assert_reported_and_never_served(FIRST_STATE_FILE);
}

Test(storage, a_missing_file_of_the_state_is_reported)
{
    prepare_to_damage();
    cr_assert_eq(unlink(FIRST_STATE_FILE), 0);
    assert_reported_and_never_served("state-0000000000000001.mdb, which is not there");
}

Test(storage, a_cut_database_is_reported)
{
    prepare_to_damage();
    cr_assert_eq(truncate("data1/state.mdb", (off_t)file_contents("data1/state.mdb").size / 2), 0);
    assert_reported_and_never_served("data1/state.mdb");
}

Test(storage, the_state_of_another_replica_is_refused)
{
    for (int i = 0; i < 2; i++) { /* Twins, in the same term and at the same index. */
        cr_assert(i == 0 || rename("data1", "other") == 0);
        prepare_to_damage();
    }
    assert_exit(
        process_run("/bin/sh", WORDS("-c", "cp other/state* data1"), NULL, (struct bytes){0}), 0,
        "");
    assert_reported_and_never_served("data1/state.mdb is damaged: it is another replica's");
}

Test(storage, a_damaged_identity_is_reported)
{
    prepare_to_damage();
    flip_byte("data1/identity", file_contents("data1/identity").size / 2);
    assert_reported_and_never_served("data1/identity");
}

Test(storage, a_torn_tail_of_the_log_is_dropped)
{
    cluster_set_flags(WORDS("--log-size", "4MiB"));
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    daemon_stop(&cluster.replicas[1]);
    file_write("database-before", file_contents("data1/state.mdb"));
    replica_start(1);
    assert_exit(cli(1, "put", "k", MARKER), 0, "OK\n");
    daemon_kill(&cluster.replicas[1]);

    /* As if the power had failed halfway through the last write, before its acknowledgement. */
    struct bytes log = file_contents("data1/" FIRST_LOG);
    size_t torn_at = offset_of(log, MARKER);
    memset((uint8_t *)log.data + torn_at, 0, log.size - torn_at);
    file_write("data1/" FIRST_LOG, log);
    cr_assert_eq(rename("database-before", "data1/state.mdb"), 0);
    replica_start(1);
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    assert_contains(daemon_log(&cluster.replicas[1]), "dropped an unfinished write");
    cluster_finish();
}

/* A lease on the identity's draft holds a new replica in its start, with the database open. */
Test(storage, a_crash_during_the_start_is_not_called_damage)
{
    cluster_plan(1, "127.0.0.1");
    cr_assert_eq(mkdir("data1", 0700), 0);
    int draft = open("data1/identity.new", O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
    signal(SIGIO, SIG_IGN);
    if (fcntl(draft, F_SETLEASE, F_RDLCK) != 0) cr_skip_test("this file system has no leases");
    replica_start(1);
    AWAIT (fcntl(draft, F_GETLEASE) == F_UNLCK) /* The replica waits to open it. */
        ;
    daemon_signal(&cluster.replicas[1], SIGABRT);
    cr_assert_eq(daemon_wait(&cluster.replicas[1]), 128 + SIGABRT);
    cr_assert_null(strstr(daemon_log(&cluster.replicas[1]), "damaged"));

    close(draft);
    cluster_start_all();
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    cluster_finish();
}
