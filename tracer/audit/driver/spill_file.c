#include "tracer/audit/driver/spill_file_internal.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

/* As much as a replica's history holds by default. */
#define SPILL_SIZE_MAX (256 * MIB)

/* /var/tmp comes first, because /tmp is often memory. */
static int create(void)
{
    const char *directory = getenv("TMPDIR");
    if (directory == NULL || *directory == '\0')
        directory = access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
    struct buffer path = {0};
    buffer_printf(&path, "%s/kv-audit-XXXXXX", directory);
    buffer_put_u8(&path, '\0');
    int descriptor = mkostemp((char *)path.data, O_CLOEXEC);
    if (descriptor >= 0) unlink((char *)path.data);
    buffer_free(&path);
    return descriptor;
}

static bool write_at(void *context, uint64_t offset, struct bytes bytes)
{
    struct spill_file *file = context;
    if (!file->is_tried) *file = (struct spill_file){true, create()};
    return file->descriptor >= 0 &&
           pwrite(file->descriptor, bytes.data, bytes.size, (off_t)offset) == (ssize_t)bytes.size;
}

static bool read_at(void *context, uint64_t offset, uint8_t *into, size_t size)
{
    const struct spill_file *file = context;
    return pread(file->descriptor, into, size, (off_t)offset) == (ssize_t)size;
}

struct spill spill_file_use(struct spill_file *file)
{
    return (struct spill){file, SPILL_SIZE_MAX / sizeof(struct change_page), write_at, read_at};
}

void spill_file_close(struct spill_file *file)
{
    if (file->is_tried && file->descriptor >= 0) close(file->descriptor);
    *file = (struct spill_file){0};
}
