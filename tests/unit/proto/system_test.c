#include "proto/support/system.h"
#include "proto/support/system_disk.h"
#include "tests/unit/proto/fixtures.h"

#include <unistd.h>

TestSuite(system, .fini = fixture_remove_directories);

static void describe(void *context, const char *name, uint64_t size)
{
    buffer_printf(context, "%s=%d", name, (int)size);
}

Test(system, a_disk_writes_resizes_renames_and_removes)
{
    struct error error;
    struct disk *disk = system_disk_open(fixture_directory("a/b"), &error);
    struct disk_file *file = disk_open(disk, "old", DISK_CREATE, &error);
    cr_assert(disk_write(file, 0, bytes_of_string("abcdef"), &error));
    cr_assert(disk_resize(file, 3, &error) && disk_resize(file, 5, &error));
    cr_assert(disk_sync(file, &error) && disk_rename(disk, "old", "new", &error));

    struct buffer out = {0};
    cr_assert(disk_read(file, 1, 100, &out, &error));
    cr_assert(bytes_equal(buffer_bytes(&out), bytes_of("bc\0\0", 4)));
    out.size = 0;
    cr_assert(disk_list(disk, describe, &out, &error));
    cr_assert_str_eq(buffer_string(&out), "new=5");

    cr_assert(disk_remove(disk, "new", &error) && disk_sync_names(disk, &error));
    cr_assert_null(disk_open(disk, "new", DISK_UPDATE, &error));
    assert_contains(error.message, "a/b/new: No such file");
    buffer_free(&out);
    disk_close(file);
    system_disk_close(disk);
}

Test(system, a_directory_has_one_user_at_a_time)
{
    struct error error;
    const char *path = fixture_directory("data");
    int lock = system_lock_directory(path, &error);
    cr_assert(lock >= 0);
    cr_assert_eq(system_lock_directory(path, &error), -1);
    assert_contains(error.message, "is in use");
    close(lock);
    cr_assert(system_lock_directory(path, &error) >= 0);
}
