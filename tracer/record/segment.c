#include "tracer/record/segment.h"

#include "proto/clock/vector_clock.h"
#include "proto/support/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct segment segment_make(uint32_t replica, struct trace_position start)
{
    struct segment segment = {.replica = replica, .start = start};
    snprintf(segment.name, sizeof segment.name, "%03u-%06u-%012" PRIu64 TRACE_FILE_SUFFIX, replica,
             start.incarnation, start.block);
    return segment;
}

static bool take_number(const char **text, uint64_t limit, uint64_t *number)
{
    size_t length = strcspn(*text, "-.");
    bool ok = (*text)[length] != '\0' && text_parse_u64(bytes_of(*text, length), number);
    if (ok) *text += length + 1;
    return ok && *number <= limit;
}

static void add_if_segment(void *context, const char *name, uint64_t size)
{
    const char *rest = name;
    uint64_t replica;
    uint64_t incarnation;
    uint64_t block;
    if (!take_number(&rest, REPLICA_ID_MAX, &replica) ||
        !take_number(&rest, INCARNATION_MAX, &incarnation) ||
        !take_number(&rest, INT64_MAX, &block))
        return;
    struct segment segment =
        segment_make((uint32_t)replica, (struct trace_position){(uint32_t)incarnation, block});
    segment.size = size;
    if (strcmp(segment.name, name) == 0) segment_list_add(context, &segment);
}

static int compare_segments(const void *left, const void *right)
{
    const struct segment *a = left;
    const struct segment *b = right;
    if (a->replica != b->replica) return a->replica < b->replica ? -1 : 1;
    return position_is_before(b->start, a->start) - position_is_before(a->start, b->start);
}

bool segment_list_load(struct segment_list *list, struct disk *disk, struct error *error)
{
    if (!disk_list(disk, add_if_segment, list, error)) return false;
    if (list->count > 0) qsort(list->items, list->count, sizeof *list->items, compare_segments);
    return true;
}

void segment_list_add(struct segment_list *list, const struct segment *segment)
{
    list->items = array_reserve(list->items, &list->capacity, list->count + 1, sizeof *segment);
    list->items[list->count++] = *segment;
}

void segment_list_remove(struct segment_list *list, size_t index)
{
    list->count--;
    memmove(&list->items[index], &list->items[index + 1],
            (list->count - index) * sizeof *list->items);
}

void segment_list_free(struct segment_list *list)
{
    free(list->items);
    *list = (struct segment_list){0};
}

static bool check_header(struct bytes header, const struct segment *segment, uint64_t *cluster,
                         struct error *error)
{
    struct stream_id stream;
    if (!trace_header_read(header, &stream, error)) return false;
    *cluster = stream.cluster;
    return (stream.replica == segment->replica &&
            stream.incarnation == segment->start.incarnation) ||
           error_set(error, "the file's name does not match its header");
}

struct disk_file *segment_open(struct disk *disk, const struct segment *segment,
                               enum disk_mode mode, uint64_t *cluster, struct error *error)
{
    struct disk_file *file = disk_open(disk, segment->name, mode, error);
    struct buffer header = {0};
    bool ok = file != NULL && disk_read(file, 0, TRACE_HEADER_SIZE, &header, error) &&
              (check_header(buffer_bytes(&header), segment, cluster, error) ||
               error_wrap(error, "read %s/%s", disk->path, segment->name));
    buffer_free(&header);
    if (ok) return file;
    disk_close(file);
    return NULL;
}

bool segment_read_format(struct disk_file *file, uint32_t *format, struct error *error)
{
    struct buffer header = {0};
    bool ok = disk_read(file, 0, TRACE_HEADER_SIZE, &header, error) &&
              (header.size == TRACE_HEADER_SIZE || error_set(error, "a trace file has shrunk"));
    if (ok) *format = trace_header_format(buffer_bytes(&header));
    buffer_free(&header);
    return ok;
}

bool segment_next_block(struct bytes *blocks, struct block *block)
{
    if (block_read(*blocks, block) != BLOCK_WHOLE) return false;
    size_t size = BLOCK_HEADER_SIZE + block->stored.size;
    *blocks = bytes_of(blocks->data + size, blocks->size - size);
    return true;
}

bool segment_read(struct disk_file *file, uint64_t offset, struct buffer *blocks,
                  struct error *error)
{
    buffer_reset(blocks, 2 * SEGMENT_READ_SIZE);
    if (!disk_read(file, offset, SEGMENT_READ_SIZE, blocks, error)) return false;

    struct block block;
    if (blocks->size == SEGMENT_READ_SIZE &&
        block_read(buffer_bytes(blocks), &block) == BLOCK_CUT) {
        size_t missing = BLOCK_HEADER_SIZE + block.stored.size - blocks->size;
        if (!disk_read(file, offset + blocks->size, missing, blocks, error)) return false;
    }
    struct bytes rest = buffer_bytes(blocks);
    while (segment_next_block(&rest, &block)) continue;
    blocks->size -= rest.size;
    return true;
}

bool segment_find_end(struct disk_file *file, const struct segment *segment, uint64_t *offset,
                      uint64_t *next_block, struct error *error)
{
    *offset = TRACE_HEADER_SIZE;
    *next_block = segment->start.block;
    struct buffer blocks = {0};
    bool ok;
    while ((ok = segment_read(file, *offset, &blocks, error)) && blocks.size > 0) {
        *offset += blocks.size;
        struct block block;
        for (struct bytes rest = buffer_bytes(&blocks); segment_next_block(&rest, &block);)
            *next_block = block.first + block.count;
    }
    buffer_free(&blocks);
    return ok;
}
