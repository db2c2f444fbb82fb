/* A segment as a file: its name, its header, its mark, and how it comes into being.
 *
 *     header:  magic (8) | format (4) | store id (8) | first batch (8) | file size (8) |
 *              sector size (4) | checksum (4)
 *     mark:    magic (8) | store id (8) | first batch (8), in the file's last bytes
 *
 * In format 1 the header's last eight bytes are the mark: 0 or 1. */
#include "server/storage/segment.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define MAGIC "LCWALOG\n"
#define MARK_MAGIC "LCGOESON"
#define MARK_SIZE 24
#define AT_FORMAT_1_MARK (LOG_SEGMENT_HEADER_SIZE - 8)

struct log_segment_name log_segment_name(uint64_t first_batch)
{
    struct log_segment_name name;
    snprintf(name.text, sizeof name.text, "log-%016" PRIx64, first_batch);
    return name;
}

bool log_segment_parse_name(const char *name, uint64_t *first_batch)
{
    if (strncmp(name, "log-", 4) != 0) return false;
    *first_batch = strtoull(name + 4, NULL, 16);
    return strcmp(name, log_segment_name(*first_batch).text) == 0;
}

uint64_t log_pad(uint64_t size, uint32_t sector_size)
{
    return (size + sector_size - 1) / sector_size * sector_size;
}

void log_put_padding(struct buffer *out, uint32_t sector_size)
{
    size_t size = log_pad(out->size, sector_size) - out->size;
    memset(buffer_extend(out, size), 0, size);
}

bool log_is_padding(struct bytes bytes)
{
    return bytes.size == 0 ||
           (bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.size - 1) == 0);
}

uint64_t log_segment_size_for(uint64_t room, uint32_t sector_size)
{
    return log_pad(LOG_SEGMENT_HEADER_SIZE, sector_size) + log_pad(room, sector_size) +
           log_pad(MARK_SIZE, sector_size);
}

uint64_t log_segment_start(const struct log_segment *segment)
{
    return log_pad(LOG_SEGMENT_HEADER_SIZE, segment->sector_size);
}

uint64_t log_segment_end(const struct log_segment *segment)
{
    return segment->size - (segment->format == 1 ? 0 : log_pad(MARK_SIZE, segment->sector_size));
}

static uint32_t header_checksum(const uint8_t *header)
{
    return (uint32_t)bytes_hash(bytes_of(header, LOG_SEGMENT_HEADER_SIZE - sizeof(uint32_t)), 0);
}

static void put_header(struct buffer *out, const struct log_segment *segment)
{
    REQUIRE(segment->format == LOG_FORMAT_VERSION && segment->size % segment->sector_size == 0);
    REQUIRE(segment->size >= log_segment_size_for(0, segment->sector_size));
    buffer_put_string(out, MAGIC);
    buffer_put_u32(out, segment->format);
    buffer_put_u64(out, segment->store_id);
    buffer_put_u64(out, segment->first_batch);
    buffer_put_u64(out, segment->size);
    buffer_put_u32(out, segment->sector_size);
    buffer_put_u32(out, header_checksum(out->data));
    REQUIRE(out->size == LOG_SEGMENT_HEADER_SIZE);
    log_put_padding(out, segment->sector_size);
}

bool log_segment_read_header(struct bytes file, struct log_segment *segment)
{
    struct cursor in = cursor_over(file);
    *segment = (struct log_segment){.sector_size = 1};
    if (!bytes_equal(cursor_take(&in, strlen(MAGIC)), bytes_of_string(MAGIC))) return false;
    segment->format = cursor_u32(&in);
    segment->store_id = cursor_u64(&in);
    segment->first_batch = cursor_u64(&in);
    segment->size = cursor_u64(&in);
    if (segment->format == 1) return cursor_u64(&in) <= 1 && !in.failed;

    segment->sector_size = cursor_u32(&in);
    uint32_t checksum = cursor_u32(&in);
    if (in.failed || checksum != header_checksum(file.data)) {
        segment->format = 0; /* So that a flipped bit does not pass for a newer format. */
        return false;
    }
    return segment->format == LOG_FORMAT_VERSION && segment->sector_size > 0 &&
           segment->size % segment->sector_size == 0 &&
           segment->size >= log_segment_size_for(0, segment->sector_size) &&
           log_is_padding(cursor_take(&in, log_segment_start(segment) - LOG_SEGMENT_HEADER_SIZE)) &&
           !in.failed;
}

static bool publish_draft(struct disk *disk, const struct log_segment *segment, const char *source,
                          struct disk_file *draft, struct error *error)
{
    struct buffer header = {0};
    put_header(&header, segment);
    bool ok = disk_resize(draft, segment->size, error) &&
              disk_write(draft, 0, buffer_bytes(&header), error) && disk_sync(draft, error) &&
              disk_rename(disk, source, log_segment_name(segment->first_batch).text, error);
    buffer_free(&header);
    return ok;
}

struct disk_file *log_segment_create(struct disk *disk, const struct log_segment *segment,
                                     bool from_spare, struct error *error)
{
    const char *source = from_spare ? LOG_SPARE_FILE : LOG_DRAFT_FILE;
    struct disk_file *file = disk_open(disk, source, from_spare ? DISK_UPDATE : DISK_CREATE, error);
    if (file == NULL) return NULL;
    bool is_published = publish_draft(disk, segment, source, file, error);
    disk_close(file);
    if (!is_published) {
        /* A reservation that fails keeps what it got, which is all that the volume had left. */
        struct error cleanup;
        if (error->is_out_of_space && !disk_remove(disk, source, &cleanup)) *error = cleanup;
        return NULL;
    }
    if (disk_sync_names(disk, error))
        return disk_open(disk, log_segment_name(segment->first_batch).text, DISK_UPDATE, error);
    error->is_out_of_space = false;
    return NULL;
}

bool log_segment_sync(struct disk_file *file, struct error *error)
{
    if (disk_sync(file, error)) return true;
    error->is_out_of_space = false;
    return false;
}

/* It names its segment, since a reused file still has the mark of its last life. */
static void fill_mark(uint8_t mark[static MARK_SIZE], const struct log_segment *segment)
{
    bytes_copy_to(mark, bytes_of_string(MARK_MAGIC));
    store_u64(mark + 8, segment->store_id);
    store_u64(mark + 16, segment->first_batch);
}

bool log_segment_mark_continued(struct disk *disk, struct disk_file *file,
                                const struct log_segment *segment, uint64_t used,
                                struct error *error)
{
    if (log_pad(used, disk->sector_size) + MARK_SIZE > segment->size) return true;
    uint8_t mark[MARK_SIZE];
    fill_mark(mark, segment);
    return disk_write(file, segment->size - MARK_SIZE, bytes_of(mark, MARK_SIZE), error) &&
           log_segment_sync(file, error);
}

bool log_segment_is_continued(const struct log_segment *segment, struct bytes whole_file)
{
    REQUIRE(whole_file.size == segment->size && whole_file.size >= LOG_SEGMENT_HEADER_SIZE);
    if (segment->format == 1 && load_u64(whole_file.data + AT_FORMAT_1_MARK) != 0) return true;
    uint8_t mark[MARK_SIZE];
    fill_mark(mark, segment);
    return memcmp(whole_file.data + whole_file.size - MARK_SIZE, mark, MARK_SIZE) == 0;
}
