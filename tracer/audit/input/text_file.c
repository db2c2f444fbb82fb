#include "tracer/audit/input/text_file.h"

#include "proto/support/pages.h"
#include "proto/support/unicode.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#define CHUNK_SIZE (256 * KIB)
#define GZIP_WINDOW_BITS (16 + MAX_WBITS)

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

static bool inflate_all(struct buffer *contents, size_t size_max, struct error *error)
{
    z_stream stream = {.next_in = contents->data, .avail_in = (uInt)contents->size};
    REQUIRE(inflateInit2(&stream, GZIP_WINDOW_BITS) == Z_OK);
    struct buffer text = {0};
    int status = Z_OK;
    while (status == Z_OK && text.size <= size_max) {
        stream.next_out = buffer_reserve(&text, CHUNK_SIZE);
        stream.avail_out = CHUNK_SIZE;
        status = inflate(&stream, Z_NO_FLUSH);
        text.size += CHUNK_SIZE - stream.avail_out;
        if (status == Z_STREAM_END && stream.avail_in > 0) status = inflateReset(&stream);
    }
    inflateEnd(&stream);
    buffer_free(contents);
    *contents = text;
    if (contents->size > size_max)
        return error_set(error, "it unpacks to more than the limit of %zu MiB", size_max / MIB);
    return status == Z_STREAM_END ||
           error_set(error, "its gzip data is %s", status == Z_BUF_ERROR ? "cut short" : "damaged");
}

bool text_file_decode(struct buffer *contents, size_t size_max, struct error *error)
{
    bool is_packed = bytes_start_with(buffer_bytes(contents), bytes_of_string("\x1f\x8b"));
    return (!is_packed || inflate_all(contents, size_max, error)) &&
           unicode_decode(contents, error);
}
