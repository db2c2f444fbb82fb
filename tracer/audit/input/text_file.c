#include "tracer/audit/input/text_file.h"

#include "proto/support/pages.h"
#include "proto/support/unicode.h"
#include "tracer/audit/input/unpack.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHUNK_SIZE (256 * KIB)

/* All at once, so that it gets huge pages. With the same for the events, that saves 28% of the CPU
 * time of auditing a file of 400,000 events. */
static void make_room(struct buffer *contents, int descriptor)
{
    struct stat status;
    if (contents->data != NULL || fstat(descriptor, &status) != 0) return;
    contents->capacity = min_u64((uint64_t)status.st_size, TEXT_FILE_SIZE_MAX) + CHUNK_SIZE;
    contents->data = pages_allocate(contents->capacity, 1);
}

bool text_file_read(const char *path, struct buffer *contents, struct error *error)
{
    bool is_standard_input = strcmp(path, "-") == 0;
    int descriptor = is_standard_input ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) return error_from_errno(error, "open %s", path);
    make_room(contents, descriptor);
    bool ok = true;
    for (ssize_t count = 1; ok && count != 0;) {
        count = read(descriptor, buffer_reserve(contents, CHUNK_SIZE), CHUNK_SIZE);
        if (count < 0 && errno != EINTR) ok = error_from_errno(error, "read %s", path);
        if (count > 0) contents->size += (size_t)count;
        if (contents->size > TEXT_FILE_SIZE_MAX)
            ok = error_set(error, "%s is larger than the limit of %zu GiB", path,
                           TEXT_FILE_SIZE_MAX / GIB);
    }
    if (!is_standard_input) close(descriptor);
    return ok;
}

bool text_file_decode(struct buffer *contents, size_t size_max, struct error *error)
{
    return unpack(contents, size_max, error) && unicode_decode(contents, error);
}
