/* Files that earlier releases wrote. They are never made again: a new format adds an archive.
 *
 * formats/1.tar.gz holds a cluster of three that was killed with some writes in its databases and
 * some in its logs only, its collector's directory, and a backup taken between the two.
 *
 * formats/2.tar.gz holds a lone replica that incremented the counters c0000 to c4999 once each, and
 * was killed between two pieces of the checkpoint. */
#include "tests/cluster/cluster.h"

#include <stdio.h>

static void unpack(const char *archive)
{
    assert_exit(process_run("/bin/tar", WORDS("-xzf", text("%s/%s", FORMATS_DIR, archive)), NULL,
                            (struct bytes){0}),
                0, "");
}

static void assert_checkpointed_keys(void)
{
    for (size_t i = 0; i < STORE_COUNT; i++) {
        assert_exit(cli(EVERY_REPLICA, "--store", stores[i], "get", "checkpointed"), 0,
                    text("in %s\n", stores[i]));
        assert_exit(cli(EVERY_REPLICA, "--store", stores[i], "get", "empty"), 0, "\n");
        assert_exit(cli(EVERY_REPLICA, "--store", stores[i], "get", "deleted"), 1, "");
    }
}

CLUSTER_SUITE(format);

Test(format, the_data_directories_of_format_1_serve_and_their_trace_goes_on)
{
    unpack("1.tar.gz");
    cluster_start(3);
    assert_checkpointed_keys();
    for (size_t i = 0; i < STORE_COUNT; i++)
        assert_exit(cli(EVERY_REPLICA, "--store", stores[i], "get", "logged"), 0,
                    text("in %s\n", stores[i]));
    assert_exit(cli(EVERY_REPLICA, "incr", "counter"), 0, "43\n");
    assert_exit(cli(EVERY_REPLICA, "status", "--verify"), 0, NULL);
    cr_assert_eq(file_contents("data1/identity").data[8], 3, "older releases would still open it");
    cluster_audit(40);
}

Test(format, the_backup_of_format_1_restores)
{
    unpack("1.tar.gz");
    assert_exit(process_run("/bin/rm", WORDS("-r", "data1", "traces"), NULL, (struct bytes){0}), 0,
                "");
    assert_exit(process_run("kv-server", WORDS("restore", "backup", "--data-dir", "data1"), NULL,
                            (struct bytes){0}),
                0, NULL);
    cluster_start(1);
    assert_checkpointed_keys();
    assert_exit(cli(EVERY_REPLICA, "get", "counter"), 0, "40\n");
    cluster_finish();
}

Test(format, a_restored_directory_without_its_manifest_does_not_start_empty)
{
    unpack("1.tar.gz");
    assert_exit(process_run("kv-server", WORDS("restore", "backup", "--data-dir", "restored"), NULL,
                            (struct bytes){0}),
                0, NULL);
    cr_assert_eq(remove("restored/state.mdb"), 0);
    const char *address = text("127.0.0.1:%d", port_reserve(0));
    assert_contains(server_fails(WORDS("--data-dir", "restored", "--listen", address)).err,
                    "restored/state.mdb is damaged");
    cluster_finish();
}

Test(format, the_trace_of_format_1_is_read_whole)
{
    unpack("1.tar.gz");
    struct output verdict = assert_exit(audit_of("traces"), 0, NULL);
    cr_assert_eq(json_number(verdict.out, "operations"), 25);
    cluster_finish();
}

Test(format, the_half_written_checkpoint_of_format_2_is_taken_back)
{
    unpack("2.tar.gz");
    cluster_start(1);
    assert_exit(cli(EVERY_REPLICA, "get", "c0000"), 0, "1\n");
    assert_exit(cli(EVERY_REPLICA, "get", "c4999"), 0, "1\n");
    cluster_finish();
}

Test(format, a_newer_data_directory_is_refused_and_left_as_it_is)
{
    unpack("2.tar.gz");
    struct bytes identity = file_contents("data1/identity");
    ((uint8_t *)identity.data)[8] = 4;
    file_write("data1/identity", identity);
    struct bytes database = file_contents("data1/state.mdb");
    const char *address = text("127.0.0.1:%d", port_reserve(0));
    assert_contains(server_fails(WORDS("--data-dir", "data1", "--listen", address)).err,
                    "has data format 4, newer than");
    cr_assert(bytes_equal(file_contents("data1/state.mdb"), database));
    cluster_finish();
}
