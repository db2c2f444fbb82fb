/* A replica on a small tmpfs, which only this test's processes can see. */
#include "tests/cluster/fronts.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#define VOLUME "data1"

static bool is_mounted;

static void tear_down(void)
{
    if (is_mounted) umount2(VOLUME, MNT_DETACH);
    cluster_tear_down();
}

TestSuite(full_disk, .init = cluster_set_up, .fini = tear_down, .timeout = 300);

static uint8_t value[256 * KIB];

static void start_on_small_volume(void)
{
    cr_assert_eq(mkdir(VOLUME, 0700), 0);
    is_mounted = unshare(CLONE_NEWNS) == 0 && mount("", "/", "", MS_REC | MS_PRIVATE, NULL) == 0 &&
                 mount("tmpfs", VOLUME, "tmpfs", 0, "size=16m") == 0;
    if (!is_mounted) {
        int cause = errno;
        cluster_finish();
        cr_skip_test("mounting a tmpfs needs CAP_SYS_ADMIN: %s", strerror(cause));
    }
    fronts_start(1, WORDS(QUICK));
}

static void fill_volume(void)
{
    int fd = open(VOLUME "/foreign", O_WRONLY | O_CREAT | O_APPEND, 0600);
    while (write(fd, value, sizeof value) > 0) continue;
    cr_assert_eq(errno, ENOSPC);
    close(fd);
}

static struct output put_large(int number)
{
    return cli_with_input(1, bytes_of(value, sizeof value), WORDS("put", text("k%d", number)));
}

static void expect_only_writes_refused(int deleted)
{
    AWAIT (metric_of(1, "disk_full") == 1)
        ;
    for (size_t i = 0; i < STORE_COUNT; i++) {
        assert_contains(assert_exit(cli(1, "--store", stores[i], "put", "a", "b"), 3, "").err,
                        "full, not applied");
        assert_exit(cli(1, "--store", stores[i], "del", "absent"), i == 0, NULL);
    }
    FILE *redis = redis_connect(redis_ports[1]);
    assert_contains(redis_ask(redis, "SET a b"), "-OOM the disk is full");
    assert_contains(cli(1, "health").out, "The disk is full on replica 1");
    cr_assert_eq(cli(1, "get", "k0", "--raw").out_size, sizeof value);
    assert_exit(cli(1, "backup", text("backup%d", deleted)), 0, NULL);
    cr_assert_str_eq(redis_ask(redis, text("DEL k%d", deleted)), ":1\r\n");
    fclose(redis);
}

Test(full_disk, data_fills_it_with_the_default_flags_and_deletes_bring_writes_back)
{
    start_on_small_volume();
    int count = 0;
    while (put_large(count).code == 0) cr_assert_lt(++count, 64);
    cr_assert_gt(count, 32, "only %d values fit", count);
    assert_contains(daemon_log(&cluster.replicas[1]), "is running low");
    expect_only_writes_refused(--count);
    while (count-- > 1) assert_exit(cli(1, "del", text("k%d", count)), 0, "OK\n");
    AWAIT (put_large(1).code == 0 && metric_of(1, "disk_low") == 0)
        ;
    cluster_finish();
}

Test(full_disk, another_program_takes_the_last_byte_also_before_a_restart)
{
    start_on_small_volume();
    for (int i = 0; i < 3; i++) assert_exit(put_large(i), 0, NULL);
    fill_volume();
    expect_only_writes_refused(1);
    daemon_kill(&cluster.replicas[1]);
    fill_volume();
    fronts_start_replica(1, WORDS(QUICK));
    cluster_await_leader();
    expect_only_writes_refused(2);
    cr_assert_eq(unlink(VOLUME "/foreign"), 0);
    AWAIT (put_large(1).code == 0)
        ;
    cluster_finish();
}
