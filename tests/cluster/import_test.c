/* kv-cli import, from a real etcd. */
#include "tests/cluster/etcd_source.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

CLUSTER_SUITE(import);

static const char *from;

#define IMPORT(...) cli(EVERY_REPLICA, "import", "--from", from, __VA_ARGS__)

static struct output import(void)
{
    return cli(EVERY_REPLICA, "import", "--from", from);
}

static void finish(uint64_t operations_min)
{
    etcd_stop();
    cluster_audit(operations_min);
}

static void expect_key(const char *key, const char *value, uint64_t created, uint64_t modified,
                       uint64_t count)
{
    const char *json =
        assert_exit(cli(EVERY_REPLICA, "get", key, "--revision", "0", "--json"), 0, NULL).out;
    cr_assert_str_eq(json_member(json, "value"), value);
    cr_assert(json_number(json, "create_revision") == created &&
                  json_number(json, "mod_revision") == modified &&
                  json_number(json, "change_count") == count,
              "%s", json);
}

static void expect_shut_out(void)
{
    struct output read;
    AWAIT ((read = process_run("kv-cli", WORDS("get", "a", "--timeout", "300ms"),
                               WORDS("--endpoints", cluster.endpoints), (struct bytes){0}),
            strstr(read.err, "import into this cluster is unfinished") != NULL || read.code < 3))
        ;
    cr_assert_geq(read.code, 3);
}

/* Revisions 2 to 6, and the leases a and b. */
static void start_small_etcd(bool has_tls)
{
    from = etcd_start(has_tls);
    etcd_grant(0xa, 3600);
    etcd_grant(0xb, 600);
    etcd_put("a", "one", 0);
    etcd_put("gone", "soon", 0);
    etcd_put("leased", "x", 0xa);
    etcd_delete("gone", "");
    cr_assert_eq(etcd_put("a", "two", 0), 6);
}

Test(import, revisions_and_leases_go_on_and_a_repeat_changes_nothing)
{
    start_small_etcd(false);
    cluster_start(3);
    struct output first =
        assert_exit(import(), 0, "Imported and checked 2 keys and 2 leases at revision 6\n");
    assert_contains(first.err, "100%  2 of 2 keys");
    expect_key("a", "two", 2, 6, 2);
    assert_contains(cli(2, "lease", "ttl", "a", "--keys").out, "left of 3600000ms\nleased\n");
    assert_contains(cli(2, "lease", "ttl", "b").out, "left of 600000ms");
    assert_exit(cli(3, "get", "a", "--revision", "5"), 5, "");
    assert_contains(assert_exit(cli(3, "watch", "a", "--revision", "6"), 5, "").err, "revision 7");

    assert_exit(cli(1, "put", "a", "three", "--if-revision", "6"), 0, "OK\n");
    assert_exit(cli(1, "lease", "revoke", "a"), 0, "OK\n");
    assert_exit(cli(2, "watch", "", "--prefix", "--revision", "7", "--events", "2"), 0,
                "7\tput\ta\tthree\n8\tdel\tleased\n");
    assert_exit(import(), 0, "Already imported: 2 keys at revision 6\n");
    etcd_put("late", "x", 0);
    assert_contains(assert_exit(import(), 1, "").err, "etcd has gone on to 7");
    assert_exit(cli(1, "compact", "7"), 0, "OK\n");
    assert_contains(assert_exit(import(), 5, "").err, "nothing was changed");
    expect_key("a", "three", 2, 7, 3);
    assert_exit(cli(1, "list"), 0, "a\n");
    finish(20);
}

Test(import, a_cluster_with_other_data_is_left_as_it_is)
{
    from = etcd_start(false);
    cluster_start(1);
    assert_exit(import(), 0, "Nothing to import: 0 keys at revision 1\n");
    assert_exit(cli(1, "put", "mine", "1"), 0, "OK\n");
    assert_contains(assert_exit(import(), 3, "").err, "holds other data");
    etcd_put_many("k", 300, 1);
    assert_contains(assert_exit(import(), 3, "").err, "holds other data");
    assert_exit(cli(1, "list"), 0, "mine\n");
    cr_assert_eq(json_number(cli(1, "get", "mine", "--json").out, "revision"), 2);
    finish(5);
}

/* Its first line of progress, which follows the start of the import, blocks until `release`. */
static pid_t start_held_import(int *pipe)
{
    unlink("progress");
    cr_assert_eq(mkfifo("progress", 0600), 0);
    *pipe = open("progress", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    while (write(*pipe, "\n", 1) == 1) continue;
    return process_start("kv-cli", WORDS("import", "--from", from, "--timeout", PATIENCE_TEXT),
                         WORDS("--endpoints", cluster.endpoints), "progress");
}

static const char *release(pid_t pid, int pipe, int code)
{
    static char said[128 * KIB];
    size_t size = 0;
    for (bool has_ended = false; !has_ended; test_nap()) {
        has_ended = process_has_exited(pid);
        for (ssize_t got; (got = read(pipe, said + size, sizeof said - 1 - size)) > 0;)
            size += (size_t)got;
    }
    close(pipe);
    const char *lines = said + strspn(said, "\n");
    cr_assert_eq(process_wait(pid), code, "%s", lines);
    return lines;
}

static void await_import_of(uint64_t revision)
{
    struct lightcone *client = client_open(EVERY_REPLICA);
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_LIST);
    AWAIT (lightcone_execute(client, &request)->revision == revision)
        ;
    clients_close();
}

Test(import, it_outlasts_a_kill_a_new_leader_and_a_source_that_is_changed_and_compacted)
{
    start_small_etcd(false);
    int leader = cluster_start(3), pipe;
    pid_t killed = start_held_import(&pipe);
    await_import_of(6);
    kill(killed, SIGKILL);
    process_wait(killed);
    close(pipe);
    expect_shut_out();

    uint64_t started_at = etcd_put("b", "new", 0xb);
    pid_t second = start_held_import(&pipe);
    await_import_of(started_at);
    daemon_kill(&cluster.replicas[leader]);
    etcd_compact(etcd_revoke(0xa));
    const char *said = release(second, pipe, 0);
    assert_contains(said, "etcd changed during the copy (etcd has compacted revision 7)");
    assert_contains(said, "Imported and checked 2 keys and 1 lease at revision 8");
    assert_exit(cli(EVERY_REPLICA, "list"), 0, "a\nb\n");
    expect_key("b", "new", 7, 7, 1);
    finish(10);
}

static void move_to_restored_cluster(void)
{
    assert_exit(cli(EVERY_REPLICA, "backup", "file"), 0, NULL);
    cluster_stop();
    cr_assert_str_eq(json_member(assert_exit(audit_of("traces"), 0, NULL).out, "r3"), "holds");
    cr_assert_eq(rename("traces", text("traces-%d", (int)test_now_ms())), 0);
    for (int id = 1; id <= cluster.size; id++) {
        const char *directory = text("data%d", id);
        cr_assert_eq(rename(directory, text("old%d-%d", id, (int)test_now_ms())), 0);
        assert_exit(process_run("kv-server", WORDS("restore", "file", "--data-dir", directory),
                                NULL, (struct bytes){0}),
                    0, NULL);
    }
    cluster_start_all();
}

Test(import, a_key_beyond_the_limits_stops_it_and_the_half_survives_a_snapshot_and_a_backup)
{
    start_small_etcd(false);
    etcd_put_many("k", 2500, 200);
    etcd_put_many("large", 3, 1200 * KIB);
    const char *long_key = text("z%05000d", 0);
    etcd_put(long_key, "x", 0);
    cluster_set_flags(WORDS("--log-size", "64KiB"));
    cluster_start(1);
    const char *complaint = assert_exit(import(), 2, "").err;
    assert_contains(complaint, "the key 'z0000");
    assert_contains(complaint, "it has 5001 bytes");
    etcd_delete(long_key, "");
    etcd_put("y", text("%0*d", (int)VALUE_SIZE_MAX + 1, 0), 0);
    assert_contains(assert_exit(import(), 2, "").err,
                    "'y' cannot be imported: its value has 2097153");

    AWAIT (access("data1/log-0000000000000001", F_OK) != 0)
        ;
    int heir = cluster_plan_joiner();
    assert_exit(cli(1, "member", "add", "2", cluster.replicas[heir].address), 0, NULL);
    replica_start(heir);
    AWAIT (strstr(cli(1, "member", "list").out, "learner") == NULL)
        ;
    assert_contains(daemon_log(&cluster.replicas[heir]), "installed a snapshot");
    assert_exit(cli(1, "status", "--verify"), 0, NULL);
    daemon_kill(&cluster.replicas[1]);
    cluster_start_all();
    expect_shut_out();

    etcd_delete("y", "");
    etcd_delete("k00100", "k01600");
    etcd_revoke(0xa);
    uint64_t last = etcd_put("a", "three", 0xb);
    const char *json = assert_exit(IMPORT("--json"), 0, NULL).out;
    cr_assert(json_number(json, "revision") == last && json_number(json, "keys") == 1004 &&
                  json_number(json, "leases") == 1,
              "%s", json);
    cr_assert_lt(json_number(json, "written"), 2504, "it went on from what was there");
    assert_exit(cli(heir, "put", "a", "four"), 0, "OK\n");
    assert_exit(cli(1, "status", "--verify"), 0, NULL);
    expect_key("a", "four", 2, last + 1, 4);
    finish(20);
}

Test(import, a_backup_keeps_it_unfinished_or_finished)
{
    start_small_etcd(false);
    etcd_put_many("k", 40, 1);
    const char *long_key = text("z%05000d", 0);
    etcd_put(long_key, "x", 0);
    cluster_start(1);
    assert_exit(import(), 2, "");
    move_to_restored_cluster();
    expect_shut_out();
    cr_assert_eq(etcd_delete(long_key, ""), 9);
    assert_exit(import(), 0, "Imported and checked 42 keys and 2 leases at revision 9\n");
    assert_exit(cli(1, "put", "a", "three"), 0, "OK\n");
    move_to_restored_cluster();
    assert_exit(import(), 0, "Already imported: 42 keys at revision 9\n");
    assert_exit(cli(1, "watch", "a", "--revision", "9"), 5, "");
    assert_exit(cli(1, "watch", "a", "--revision", "10", "--events", "1"), 0,
                "10\tput\ta\tthree\n");
    expect_key("a", "three", 2, 10, 3);
    finish(3);
}

#define TRUST "--from-ca", "certs/ca.crt"
#define CERTIFICATE "--from-cert", "certs/mover.crt", "--from-key", "certs/mover.key"
#define AS_ROOT TRUST, CERTIFICATE, "--from-user", "root"

Test(import, certificates_passwords_and_the_admin_role)
{
    assert_exit(process_run(TESTS_DIR "/../../deploy/make-certs",
                            WORDS("certs", "replica-1=127.0.0.1", "mover"), NULL,
                            (struct bytes){0}),
                0, NULL);
    file_write("tokens",
               bytes_of_string("admin the-token-of-the-admin\nread-write the-token-of-a-writer\n"));
    file_write("admin", bytes_of_string("the-token-of-the-admin\n"));
    file_write("writer", bytes_of_string("the-token-of-a-writer\n"));
    file_write("password", bytes_of_string("\xef\xbb\xbf"
                                           "open sesame\r\n \r\n"));
    start_small_etcd(true);
    etcd_require_password("open sesame");
    cluster_start(1);
    daemon_stop(&cluster.replicas[1]);
    cluster_set_flags(WORDS("--token-file", "tokens"));
    replica_start(1);
    setenv("KV_TOKEN_FILE", "admin", 1);

    assert_contains(assert_exit(import(), 3, "").err, "https://");
    assert_contains(assert_exit(IMPORT(CERTIFICATE), 3, "").err, "TLS handshake failed");
    assert_contains(assert_exit(IMPORT(TRUST), 3, "").err, "--from-cert");
    assert_contains(assert_exit(IMPORT(TRUST, CERTIFICATE), 3, "").err, "--from-user");
    assert_contains(assert_exit(IMPORT(AS_ROOT), 2, "").err, "KV_FROM_PASSWORD");
    const char *by_name = text("https://localhost%s", strchr(from, ':'));
    assert_contains(assert_exit(cli(1, "import", "--from", by_name, TRUST, CERTIFICATE), 3, "").err,
                    "hostname mismatch");
    setenv("KV_FROM_PASSWORD", "open sesame ", 1);
    assert_contains(assert_exit(IMPORT(AS_ROOT), 3, "").err, "ends with a space");
    setenv("KV_FROM_PASSWORD", "open sesame", 1);
    assert_contains(assert_exit(IMPORT(AS_ROOT, "--token-file", "writer"), 3, "").err,
                    "admin role");
    assert_exit(IMPORT(AS_ROOT), 0, "Imported and checked 2 keys and 2 leases at revision 6\n");
    unsetenv("KV_FROM_PASSWORD");
    assert_exit(IMPORT(AS_ROOT, "--from-password-file", "password"), 0,
                "Already imported: 2 keys at revision 6\n");
    unsetenv("KV_TOKEN_FILE");
    daemon_stop(&cluster.replicas[1]);
    cluster_set_flags(WORDS(NULL));
    finish(8);
}

Test(import, mistakes_in_the_options_are_named)
{
    cluster_plan(1, "127.0.0.1");
    static const char *const cases[][2] = {
        {"http://127.0.0.1", "HOST:PORT"},
        {"http://127.0.0.1:1,http://127.0.0.1:2", "one member"},
        {"unix://127.0.0.1:1", "no path"},
        {"http://root:secret@127.0.0.1:1", "--from-user"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_contains(assert_exit(cli(1, "import", "--from", cases[i][0]), 2, "").err,
                        cases[i][1]);
    assert_contains(assert_exit(cli(1, "import"), 2, "").err, "needs --from");
    assert_contains(assert_exit(cli(1, "get", "k", "--from-user", "u"), 2, "").err, "only import");
    from = text("http://127.0.0.1:%d", port_reserve(0));
    assert_contains(assert_exit(IMPORT(TRUST), 2, "").err, "https://");
    assert_contains(assert_exit(import(), 3, "").err, "Connection refused");
    cluster_finish();
}
