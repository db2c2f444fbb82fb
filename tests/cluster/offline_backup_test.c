/* kv-server backup, from the directory of a stopped replica. */
#include "proto/support/system_disk.h"
#include "server/storage/halt.h"
#include "server/storage/identity.h"
#include "tests/cluster/cluster.h"

#include <glob.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

CLUSTER_SUITE(offline_backup);

static struct output run(const char *program, const char *const *words)
{
    return process_run(program, words, NULL, (struct bytes){0});
}

static struct output back_up(const char *file, const char *directory)
{
    return run("kv-server", WORDS("backup", file, "--data-dir", directory));
}

static const char *digest_of(const char *directory)
{
    const char *command = text("cd %s && cksum identity state* log-* spool/*", directory);
    return assert_exit(run("/bin/sh", WORDS("-c", command)), 0, NULL).out;
}

/* A new cluster of one, in place of whatever there was. */
static void start_from(const char *file)
{
    cluster_stop();
    assert_exit(run("/bin/rm", WORDS("-rf", "data1", "traces")), 0, "");
    assert_exit(run("kv-server", WORDS("restore", file, "--data-dir", "data1")), 0, NULL);
    cluster_start(1);
}

static void put_everywhere(int id, const char *key)
{
    for (size_t i = 0; i < STORE_COUNT; i++)
        assert_exit(cli(id, "--store", stores[i], "put", key, stores[i]), 0, "OK\n");
}

static void assert_everywhere(const char *key)
{
    for (size_t i = 0; i < STORE_COUNT; i++)
        assert_exit(cli(1, "--store", stores[i], "get", key, "--raw"), 0, stores[i]);
}

static void assert_refused(const char *directory, const char *why)
{
    assert_contains(assert_exit(back_up("refused", directory), 1, "").err, why);
    glob_t found;
    cr_assert_eq(glob("refused*", 0, NULL, &found), GLOB_NOMATCH);
}

Test(offline_backup, a_killed_replica_gives_its_checkpoint_and_its_log_and_can_rejoin)
{
    static uint8_t large[VALUE_SIZE_MAX];
    cluster_start(2); /* So that each takes part in every write. */
    put_everywhere(1, "checkpointed");
    put_everywhere(1, "deleted");
    assert_exit(cli(2, "backup", "online"), 0, NULL);
    put_everywhere(1, "logged");
    for (size_t i = 0; i < STORE_COUNT; i++) {
        assert_exit(cli(1, "--store", stores[i], "del", "deleted"), 0, "OK\n");
        assert_exit(cli_with_input(1, bytes_of(large, sizeof large),
                                   WORDS("--store", stores[i], "put", "large")),
                    0, "OK\n");
    }
    assert_exit(cli(1, "incr", "counter"), 0, "1\n");
    assert_refused("data2", "is in use");
    daemon_kill(&cluster.replicas[2]);

    const char *before = digest_of("data2");
    const char *report = assert_exit(back_up("file", "data2"), 0, NULL).out;
    assert_contains(report, "raft        4 keys");
    assert_contains(report, "quorum      3 keys");
    assert_contains(report, "acknowledged without replica 2 are missing");
    cr_assert_str_eq(digest_of("data2"), before);
    struct stat status;
    cr_assert(stat("file", &status) == 0 && (status.st_mode & 0777) == 0600);
    cluster_start_all();
    assert_exit(cli(2, "incr", "counter"), 0, "2\n");

    start_from("file");
    assert_everywhere("checkpointed");
    assert_everywhere("logged");
    for (size_t i = 0; i < STORE_COUNT; i++) {
        assert_exit(cli(1, "--store", stores[i], "get", "deleted"), 1, "");
        cr_assert_eq(cli(1, "--store", stores[i], "get", "large", "--raw").out_size, sizeof large);
    }
    assert_exit(cli(1, "get", "counter"), 0, "1\n");
    cluster_finish();
}

Test(offline_backup, entries_that_were_not_known_to_be_committed_are_included_and_counted)
{
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "acknowledged"), 0, "OK\n");
    daemon_kill(&cluster.replicas[1]); /* The commit index reaches the disk with the next batch. */
    const char *report = assert_exit(back_up("file", "data1"), 0, NULL).out;
    assert_contains(report, "1 log entry that replica 1 did not know to be committed");
    assert_contains(report, "may also hold writes that were never acknowledged");

    start_from("file");
    assert_exit(cli(1, "get", "k"), 0, "acknowledged\n");
    cluster_stop();
    assert_contains(assert_exit(back_up("clean", "data1"), 0, NULL).out, " 0 log entries");
    cluster_finish();
}

static void unpack(const char *archive)
{
    assert_exit(run("/bin/tar", WORDS("-xzf", text("%s/%s", FORMATS_DIR, archive))), 0, "");
}

Test(offline_backup, a_directory_of_format_1_is_read_and_keeps_its_format)
{
    unpack("1.tar.gz");
    const char *before = digest_of("data1");
    assert_exit(back_up("file", "data1"), 0, NULL);
    cr_assert_str_eq(digest_of("data1"), before);
    start_from("file");
    assert_exit(cli(1, "get", "checkpointed"), 0, "in raft\n");
    assert_exit(cli(1, "get", "logged"), 0, "in raft\n");
    assert_exit(cli(1, "get", "counter"), 0, "42\n");
    cluster_finish();
}

Test(offline_backup, a_half_written_checkpoint_is_not_applied_twice)
{
    unpack("2.tar.gz");
    assert_exit(back_up("file", "data1"), 0, NULL);
    start_from("file");
    assert_exit(cli(1, "get", "c0000"), 0, "1\n");
    assert_exit(cli(1, "get", "c4999"), 0, "1\n");
    cluster_finish();
}

/* Stops a lone replica, and changes what its identity file says. */
static void rewrite_identity(void (*change)(struct identity *identity))
{
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    cluster_stop();
    struct error error;
    struct identity identity;
    struct disk *disk = system_disk_open("data1", &error);
    cr_assert(disk != NULL && identity_load(disk, &identity, &error));
    change(&identity);
    system_disk_close(disk);
    disk = system_disk_open(".", &error); /* In place, a change of ids would be refused. */
    cr_assert(disk != NULL && identity_save(disk, &identity, &error));
    system_disk_close(disk);
    cr_assert_eq(rename(IDENTITY_FILE, "data1/" IDENTITY_FILE), 0);
}

static void mark_outdated(struct identity *identity)
{
    identity->is_outdated = true;
}

Test(offline_backup, a_directory_that_may_not_serve_is_backed_up_with_a_warning)
{
    rewrite_identity(mark_outdated);
    file_write("data1/" HALT_FILE, bytes_of_string("two histories"));
    const char *report = assert_exit(back_up("file", "data1"), 0, NULL).out;
    assert_contains(report, "raft        1 key");
    assert_contains(report, "marked as an old copy");
    assert_contains(report, "had halted");
    cluster_finish();
}

/* A real learner is promoted too soon to be stopped as one. */
static void become_learner(struct identity *identity)
{
    identity->members.index = 1000;
    identity->replica = 2;
    membership_add(&identity->members, 2, "127.0.0.1:1")->learner = true;
}

Test(offline_backup, a_learner_says_that_it_holds_no_registers)
{
    rewrite_identity(become_learner);
    const char *report = assert_exit(back_up("file", "data1"), 0, NULL).out;
    assert_contains(report, "raft        1 key");
    assert_contains(report, "was a learner, and holds no registers");
    cluster_finish();
}

static void damage(const char *path, const char *value)
{
    struct bytes contents = file_contents(path);
    uint8_t *at = memmem(contents.data, contents.size, value, strlen(value));
    cr_assert_not_null(at);
    *at ^= 1;
    file_write(path, contents);
}

Test(offline_backup, a_failure_says_why_and_leaves_no_file)
{
    cluster_set_flags(WORDS("--log-size", "1MiB"));
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "a value to protect"), 0, "OK\n");
    assert_exit(cli(1, "status", "--verify"), 0, NULL); /* That takes a checkpoint. */
    assert_exit(cli(1, "backup", "file"), 0, NULL);
    cluster_stop();
    struct bytes earlier = file_contents("file");
    assert_contains(assert_exit(back_up("file", "data1"), 1, "").err, "file exists");
    cr_assert(bytes_equal(file_contents("file"), earlier));
    assert_contains(assert_exit(back_up("nowhere/file", "data1"), 1, "").err, "nowhere/file");
    assert_refused("absent", "check --data-dir");
    cr_assert_neq(access("absent", F_OK), 0);

    const char *command = "ulimit -f 0; " PROGRAMS_DIR "/kv-server backup refused --data-dir data1";
    assert_exit(run("/bin/sh", WORDS("-c", command)), 1, "");
    cr_assert_neq(access("refused", F_OK), 0);

    damage("data1/log-0000000000000001", "a value to protect");
    assert_refused("data1", "log-0000000000000001 is damaged");
    damage("data1/state-0000000000000001.mdb", "a value to protect");
    assert_refused("data1", "state-0000000000000001.mdb is damaged");
    cr_assert_eq(remove("data1/state.mdb"), 0);
    assert_refused("data1", "state.mdb is damaged");
    cr_assert_neq(access("data1/state.mdb", F_OK), 0);
    cluster_finish();
}
