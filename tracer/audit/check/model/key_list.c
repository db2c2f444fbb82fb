/* Sorted keys lie in small blocks. Each is stored as the length that it shares with the one before
 * and the rest, so keys with long common prefixes cost little. New keys wait unsorted until a
 * search needs them, which most runs never make. */
#include "tracer/audit/check/model/key_list.h"

#include <stdlib.h>

#define BLOCK_SIZE 512 /* Past its first key. */
#define BLOCK_OVERHEAD 32
#define SORT_BATCH_MIN 32768

static struct bytes reader_key(const struct key_reader *reader)
{
    return bytes_of(reader->text, reader->size);
}

static bool reader_next(struct key_reader *reader)
{
    if (reader->input.left == 0) return false;
    size_t shared = cursor_varint(&reader->input);
    struct bytes rest = cursor_sized(&reader->input);
    REQUIRE(shared + rest.size <= sizeof reader->text);
    bytes_copy_to(reader->text + shared, rest);
    reader->size = shared + rest.size;
    return true;
}

static struct bytes first_key(struct bytes block)
{
    struct cursor input = cursor_over(block);
    cursor_varint(&input);
    return cursor_sized(&input);
}

/* The last block that does not begin after the key, or else the first. */
static size_t block_of(const struct key_list *list, struct bytes key)
{
    size_t low = 0;
    for (size_t high = list->block_count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(bytes_compare(first_key(list->blocks[middle]), key) <= 0 ? &low : &high) = middle;
    }
    return low;
}

/* Makes a new row of blocks from keys that ascend, and from whole old blocks. */
struct writer {
    struct key_list *list;
    struct bytes *blocks;
    size_t count, capacity;
    struct buffer open;
    size_t first_size;
    struct key_reader last;
};

static void put_block(struct writer *writer, struct bytes block)
{
    writer->blocks =
        array_reserve(writer->blocks, &writer->capacity, writer->count + 1, sizeof block);
    writer->blocks[writer->count++] = block;
}

static void close_block(struct writer *writer)
{
    size_t size = writer->open.size;
    if (size == 0) return;
    put_block(writer, bytes_of(memcpy(allocate(size), writer->open.data, size), size));
    writer->list->sorted_size += size + BLOCK_OVERHEAD;
    writer->open.size = 0;
}

static void put_key(struct writer *writer, struct bytes key)
{
    struct key_reader *last = &writer->last;
    if (writer->open.size > 0 && bytes_equal(reader_key(last), key)) {
        writer->list->count--;
        return;
    }
    if (writer->open.size > BLOCK_SIZE + 4 * writer->first_size) close_block(writer);
    if (writer->open.size == 0) {
        last->size = 0;
        writer->first_size = key.size;
    }
    size_t shared = 0;
    while (shared < min_u64(key.size, last->size) && key.data[shared] == last->text[shared])
        shared++;
    buffer_put_varint(&writer->open, shared);
    buffer_put_sized(&writer->open, shared < key.size
                                        ? bytes_of(key.data + shared, key.size - shared)
                                        : (struct bytes){0});
    bytes_copy_to(last->text, key);
    last->size = key.size;
}

static void drop_block(struct key_list *list, struct bytes *block)
{
    list->sorted_size -= block->size + BLOCK_OVERHEAD;
    free((void *)block->data);
    *block = (struct bytes){0};
}

/* The writer's blocks take the place of those from `first` to `end`, which were dropped. */
static void replace_blocks(struct writer *writer, size_t first, size_t end)
{
    struct key_list *list = writer->list;
    close_block(writer);
    size_t rest = list->block_count - end;
    list->block_count = first + writer->count + rest;
    list->blocks = array_reserve(list->blocks, &list->block_capacity, list->block_count + 1,
                                 sizeof *list->blocks);
    if (first + writer->count != end)
        memmove(list->blocks + first + writer->count, list->blocks + end,
                rest * sizeof *list->blocks);
    bytes_copy_to(list->blocks + first,
                  bytes_of(writer->blocks, writer->count * sizeof *list->blocks));
    list->is_reading = false;
    free(writer->blocks);
    buffer_free(&writer->open);
}

/* Merges into one block the first of `keys`, and those that follow it there. Returns how many. */
static size_t merge_into_block(struct key_list *list, const struct bytes *keys, size_t count)
{
    struct writer writer;
    memset(&writer, 0, offsetof(struct writer, last.text));
    writer.list = list;
    size_t at = block_of(list, keys[0]), end = min_u64(at + 1, list->block_count), taken = 0;
    if (at < end) {
        struct key_reader *reader = &list->reader;
        for (reader->input = cursor_over(list->blocks[at]); reader_next(reader);) {
            while (taken < count && bytes_compare(keys[taken], reader_key(reader)) < 0)
                put_key(&writer, keys[taken++]);
            put_key(&writer, reader_key(reader));
        }
        drop_block(list, &list->blocks[at]);
    }
    while (taken < count && (end == list->block_count ||
                             bytes_compare(keys[taken], first_key(list->blocks[end])) < 0))
        put_key(&writer, keys[taken++]);
    replace_blocks(&writer, at, end);
    return taken;
}

static int compare_keys(const void *left, const void *right)
{
    return bytes_compare(*(const struct bytes *)left, *(const struct bytes *)right);
}

void key_list_add(struct key_list *list, struct bytes key)
{
    REQUIRE(key.size <= KEY_SIZE_MAX);
    buffer_put_sized(&list->unsorted, key);
    list->count++;
}

/* In batches, since sorting takes 32 bytes a key. */
void key_list_sort(struct key_list *list)
{
    if (list->unsorted.size == 0) return;
    struct bytes *keys = NULL;
    size_t capacity = 0, batch = max_u64(SORT_BATCH_MIN, list->count / 16);
    for (struct cursor input = cursor_over(buffer_bytes(&list->unsorted)); input.left > 0;) {
        size_t count = 0;
        for (; count < batch && input.left > 0; count++) {
            keys = array_reserve(keys, &capacity, count + 1, sizeof *keys);
            keys[count] = cursor_sized(&input);
        }
        qsort(keys, count, sizeof *keys, compare_keys);
        for (size_t at = 0; at < count;) at += merge_into_block(list, keys + at, count - at);
    }
    free(keys);
    buffer_reset(&list->unsorted, 64 * KIB);
}

bool key_list_next(struct key_list *list, struct bytes from, bool is_inclusive, struct bytes *key)
{
    key_list_sort(list);
    if (list->block_count == 0) return false;
    struct key_reader *reader = &list->reader;
    bool goes_on = list->is_reading && !is_inclusive && bytes_equal(reader_key(reader), from);
    if (!goes_on) {
        list->block = block_of(list, from);
        reader->input = cursor_over(list->blocks[list->block]);
    }
    for (;;) {
        list->is_reading = reader_next(reader);
        if (!list->is_reading) {
            if (list->block + 1 == list->block_count) return false;
            reader->input = cursor_over(list->blocks[++list->block]);
        } else if (goes_on || bytes_compare(reader_key(reader), from) >= !is_inclusive) {
            *key = reader_key(reader);
            return true;
        }
    }
}

static void filter_blocks(struct key_list *list, size_t first, size_t end, key_filter *keeps,
                          void *context)
{
    struct writer writer = {.list = list};
    struct key_reader *reader = &list->reader;
    for (size_t at = first; at < end; at++) {
        for (reader->input = cursor_over(list->blocks[at]); reader_next(reader);) {
            if (keeps(context, reader_key(reader))) {
                put_key(&writer, reader_key(reader));
            } else {
                list->count--;
            }
        }
        drop_block(list, &list->blocks[at]);
    }
    replace_blocks(&writer, first, end);
}

void key_list_filter(struct key_list *list, key_filter *keeps, void *context)
{
    key_list_sort(list);
    filter_blocks(list, 0, list->block_count, keeps, context);
}

void key_list_filter_searched(struct key_list *list, struct bytes first, key_filter *keeps,
                              void *context)
{
    size_t from = block_of(list, first), end = min_u64(list->block + 1, list->block_count);
    if (from < end) filter_blocks(list, from, end, keeps, context);
}

void key_list_free(struct key_list *list)
{
    for (size_t i = 0; i < list->block_count; i++) drop_block(list, &list->blocks[i]);
    free(list->blocks);
    buffer_free(&list->unsorted);
    memset(list, 0, sizeof *list);
}
