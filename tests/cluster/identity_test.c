/* Once a directory has a cluster id, no command and no flag takes it for new or writes over it. */
#include "proto/support/system_disk.h"
#include "server/storage/identity.h"
#include "tests/cluster/cluster.h"

#include <stdio.h>
#include <unistd.h>

CLUSTER_SUITE(identity);

static void hash_file(void *sum, const char *name, uint64_t size)
{
    (void)size;
    if (strstr(name, "lock") != NULL) return;
    *(uint64_t *)sum +=
        bytes_hash(file_contents(text("data1/%s", name)), bytes_hash(bytes_of_string(name), 0));
}

static uint64_t hash_directory(void)
{
    struct error error;
    uint64_t sum = 0;
    struct disk *disk = system_disk_open("data1", &error);
    cr_assert(disk != NULL && disk_list(disk, hash_file, &sum, &error));
    system_disk_close(disk);
    return sum;
}

static void assert_refused_and_untouched(const char *why)
{
    const char *own = cluster.replicas[1].address;
    const char *other = text("127.0.0.1:%d", port_reserve(0));
    const char *const *starts[] = {
        WORDS("--data-dir", "data1", "--listen", own),
        WORDS("--data-dir", "data1", "--id", "1", "--cluster", text("1=%s,2=%s", own, other)),
        WORDS("--data-dir", "data1", "--id", "1", "--listen", own, "--join", other),
        WORDS("--data-dir", "data1", "--id", "1", "--listen", own, "--join", other, "--replace"),
    };
    uint64_t before = hash_directory();
    for (size_t i = 0; i < COUNT_OF(starts); i++) assert_contains(server_fails(starts[i]).err, why);
    assert_contains(server_fails(WORDS("restore", "file", "--data-dir", "data1")).err,
                    "is not empty");
    cr_assert_eq(hash_directory(), before, "%s", why);
}

/* A stopped replica with a key, and a backup of it in "file". */
static void use_directory(void)
{
    cluster_set_flags(WORDS("--log-size", "64KiB", "--trace", "off"));
    cluster_start(1);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    assert_exit(cli(1, "backup", "file"), 0, NULL);
    daemon_stop(&cluster.replicas[1]);
}

static void assert_serves_again(void)
{
    cluster_start_all();
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    cluster_finish();
}

Test(identity, a_lost_or_damaged_file_is_not_written_anew)
{
    use_directory();
    struct bytes sound = file_contents("data1/identity");
    file_write("data1/identity", bytes_of(sound.data, sound.size - 1));
    assert_refused_and_untouched("data1/identity is damaged");
    file_write("data1/identity", bytes_of_string(""));
    assert_refused_and_untouched("data1/identity is damaged");
    cr_assert_eq(unlink("data1/identity"), 0);
    assert_refused_and_untouched("data1/identity is missing");
    cr_assert_eq(symlink("../on-another-volume", "data1/identity"), 0);
    assert_refused_and_untouched("open data1/identity");
    file_write("on-another-volume", sound);
    assert_serves_again();
}

static void put_back_earlier_identity(const struct identity *earlier)
{
    struct error error;
    struct disk *disk = system_disk_open(".", &error);
    cr_assert(identity_save(disk, earlier, &error), "%s", error.message);
    system_disk_close(disk);
    cr_assert_eq(rename("identity", "data1/identity"), 0);
}

Test(identity, a_file_from_before_the_cluster_formed_founds_no_second_one)
{
    use_directory();
    struct bytes sound = file_contents("data1/identity");
    struct error error;
    struct identity identity;
    struct disk *disk = system_disk_open("data1", &error);
    cr_assert(identity_load(disk, &identity, &error));
    system_disk_close(disk);

    put_back_earlier_identity(&(struct identity){.store_id = identity.store_id});
    assert_refused_and_untouched("is from before this replica entered its cluster");
    put_back_earlier_identity(&(struct identity){.backup_id = 1});
    assert_refused_and_untouched("is from before this replica entered its cluster");
    file_write("data1/identity", sound);
    assert_serves_again();
}

Test(identity, join_and_replace_keep_a_directory_in_its_cluster)
{
    use_directory();
    struct bytes before = file_contents("data1/identity");
    struct daemon *replica = &cluster.replicas[1];
    replica->pid = process_start("kv-server",
                                 WORDS("--data-dir", "data1", "--id", "1", "--replace", "--join",
                                       text("127.0.0.1:%d", port_reserve(0))),
                                 cluster.flags, replica->log);
    cluster_await_leader();
    cr_assert(bytes_equal(file_contents("data1/identity"), before));
    assert_serves_again();
}

Test(identity, removing_the_lock_file_lets_no_second_process_in)
{
    use_directory();
    cluster_start_all();
    cr_assert_eq(unlink("data1/lock"), 0);
    const char *address = text("127.0.0.1:%d", port_reserve(0));
    assert_contains(server_fails(WORDS("--data-dir", "data1", "--listen", address)).err,
                    "data1 is in use");
    assert_serves_again();
}
