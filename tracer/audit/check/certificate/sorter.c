/* Records gather in memory, and each full batch is sorted and appended to the file as a run. At the
 * end neighbouring runs are merged into longer ones until few enough are left to merge at once.
 * Ties go to the earlier run, which keeps the sort stable. */
#include "tracer/audit/check/certificate/sorter.h"

#include "proto/support/cursor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define BATCH_SIZE_MAX (4 * MIB)
#define WRITE_SIZE (256 * KIB)
#define READ_SIZE (32 * KIB)
#define HEAD_SIZE_MAX 50 /* Five varints: the key, and the payload's size. */

struct entry {
    struct sort_key key;
    uint32_t offset, size;
};

struct extent {
    uint64_t start, end;
};

struct run_reader {
    struct extent unread;
    struct buffer window;
    size_t at;
    struct sort_key key;
    struct bytes payload;
};

struct sorter {
    size_t run_length, fan_in;
    struct entry *entries;
    size_t entry_count, entry_capacity;
    struct buffer payloads;

    int descriptor;
    const char *directory;
    uint64_t file_size;
    struct buffer unwritten;
    struct extent *runs;
    size_t run_count, run_capacity;

    bool is_reading;
    size_t next_entry;          /* If there is no file. */
    struct run_reader *readers; /* Otherwise these, of which `heap` has those not yet finished. */
    struct run_reader **heap;
    size_t heap_size;
    bool is_top_taken;

    bool failed;
    struct error error;
};

static inline int compare_keys(const struct sort_key *a, const struct sort_key *b)
{
    for (size_t i = 0; i < COUNT_OF(a->words); i++) {
        if (a->words[i] != b->words[i]) return a->words[i] < b->words[i] ? -1 : 1;
    }
    return 0;
}

static void sort_entries(struct entry *entries, size_t count, struct entry *scratch)
{
    if (count < 2) return;
    size_t half = count / 2;
    sort_entries(entries, half, scratch);
    sort_entries(entries + half, count - half, scratch);
    if (compare_keys(&entries[half - 1].key, &entries[half].key) <= 0) return;
    memcpy(scratch, entries, half * sizeof *entries);
    for (size_t left = 0, right = half, to = 0; left < half; to++) {
        bool takes_right =
            right < count && compare_keys(&entries[right].key, &scratch[left].key) < 0;
        entries[to] = takes_right ? entries[right++] : scratch[left++];
    }
}

static void sort_batch(struct sorter *sorter)
{
    struct entry *scratch = reallocate(NULL, sorter->entry_count / 2, sizeof *scratch);
    sort_entries(sorter->entries, sorter->entry_count, scratch);
    free(scratch);
}

static void fail(struct sorter *sorter, const char *action)
{
    if (!sorter->failed)
        error_from_errno(&sorter->error, "%s a temporary file in %s (TMPDIR chooses where)", action,
                         sorter->directory);
    sorter->failed = true;
}

/* /var/tmp comes first, because /tmp is often memory. */
static void create_file(struct sorter *sorter)
{
    sorter->directory = getenv("TMPDIR");
    if (sorter->directory == NULL || *sorter->directory == '\0')
        sorter->directory = access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
    struct buffer path = {0};
    buffer_printf(&path, "%s/kv-audit-XXXXXX", sorter->directory);
    buffer_put_u8(&path, '\0');
    sorter->descriptor = mkostemp((char *)path.data, O_CLOEXEC);
    if (sorter->descriptor < 0 || unlink((char *)path.data) != 0) fail(sorter, "create");
    buffer_free(&path);
}

static void flush(struct sorter *sorter)
{
    if (sorter->directory == NULL) create_file(sorter);
    for (size_t done = 0; !sorter->failed && done < sorter->unwritten.size;) {
        ssize_t count =
            write(sorter->descriptor, sorter->unwritten.data + done, sorter->unwritten.size - done);
        if (count < 0 && errno != EINTR) fail(sorter, "write");
        if (count > 0) done += (size_t)count;
    }
    sorter->file_size += sorter->unwritten.size;
    sorter->unwritten.size = 0;
}

static void write_record(struct sorter *sorter, const struct sort_key *key, struct bytes payload)
{
    for (size_t i = 0; i < COUNT_OF(key->words); i++)
        buffer_put_varint(&sorter->unwritten, key->words[i]);
    buffer_put_sized(&sorter->unwritten, payload);
    if (sorter->unwritten.size >= WRITE_SIZE) flush(sorter);
}

static struct bytes payload_of(const struct sorter *sorter, const struct entry *entry)
{
    return entry->size > 0 ? bytes_of(sorter->payloads.data + entry->offset, entry->size)
                           : (struct bytes){0};
}

static void write_batch(struct sorter *sorter)
{
    sort_batch(sorter);
    uint64_t start = sorter->file_size;
    for (size_t i = 0; i < sorter->entry_count; i++)
        write_record(sorter, &sorter->entries[i].key, payload_of(sorter, &sorter->entries[i]));
    flush(sorter);
    sorter->runs = array_reserve(sorter->runs, &sorter->run_capacity, sorter->run_count + 1,
                                 sizeof *sorter->runs);
    sorter->runs[sorter->run_count++] = (struct extent){start, sorter->file_size};
    sorter->entry_count = sorter->payloads.size = 0;
}

struct sorter *sorter_create(size_t run_length, size_t fan_in)
{
    REQUIRE(run_length >= 1 && fan_in >= 2);
    struct sorter *sorter = allocate(sizeof *sorter);
    *sorter = (struct sorter){.run_length = run_length, .fan_in = fan_in, .descriptor = -1};
    return sorter;
}

void sorter_add(struct sorter *sorter, struct sort_key key, struct bytes payload)
{
    REQUIRE(!sorter->is_reading && payload.size <= UINT32_MAX);
    if (sorter->entry_count == sorter->run_length || sorter->payloads.size >= BATCH_SIZE_MAX)
        write_batch(sorter);
    sorter->entries = array_reserve(sorter->entries, &sorter->entry_capacity,
                                    sorter->entry_count + 1, sizeof *sorter->entries);
    sorter->entries[sorter->entry_count++] =
        (struct entry){key, (uint32_t)sorter->payloads.size, (uint32_t)payload.size};
    buffer_put(&sorter->payloads, payload);
}

/* Until the window has `size` bytes from `at` on, or all that the run has left. */
static void fill(struct sorter *sorter, struct run_reader *reader, size_t size)
{
    struct extent *unread = &reader->unread;
    while (reader->window.size - reader->at < size && unread->start < unread->end &&
           !sorter->failed) {
        buffer_drop_front(&reader->window, reader->at);
        reader->at = 0;
        size_t wanted =
            min_u64(max_u64(size, READ_SIZE) - reader->window.size, unread->end - unread->start);
        ssize_t count = pread(sorter->descriptor, buffer_reserve(&reader->window, wanted), wanted,
                              (off_t)unread->start);
        if (count == 0) errno = EIO;
        if (count <= 0 && errno != EINTR) fail(sorter, "read");
        if (count <= 0) continue;
        reader->window.size += (size_t)count;
        unread->start += (uint64_t)count;
    }
}

static bool read_record(struct sorter *sorter, struct run_reader *reader)
{
    if (reader->window.capacity > 4 * READ_SIZE) { /* A large record has passed. */
        reader->unread.start -= reader->window.size - reader->at;
        reader->at = 0;
        buffer_free(&reader->window);
    }
    fill(sorter, reader, HEAD_SIZE_MAX);
    size_t left = reader->window.size - reader->at;
    if (left == 0 || sorter->failed) return false;
    struct cursor cursor = cursor_over(bytes_of(reader->window.data + reader->at, left));
    for (size_t i = 0; i < COUNT_OF(reader->key.words); i++)
        reader->key.words[i] = cursor_varint(&cursor);
    size_t size = cursor_varint(&cursor);
    reader->at += left - cursor.left;
    fill(sorter, reader, size);
    if (sorter->failed) return false;
    REQUIRE(!cursor.failed && size <= reader->window.size - reader->at);
    reader->payload = bytes_of(reader->window.data + reader->at, size);
    reader->at += size;
    return true;
}

static bool comes_first(const struct run_reader *a, const struct run_reader *b)
{
    int order = compare_keys(&a->key, &b->key);
    return order != 0 ? order < 0 : a < b;
}

static void sift_down(struct sorter *sorter, size_t at)
{
    struct run_reader **heap = sorter->heap;
    for (size_t child; (child = 2 * at + 1) < sorter->heap_size; at = child) {
        child += child + 1 < sorter->heap_size && comes_first(heap[child + 1], heap[child]);
        if (!comes_first(heap[child], heap[at])) return;
        struct run_reader *parent = heap[at];
        heap[at] = heap[child];
        heap[child] = parent;
    }
}

static void begin_merge(struct sorter *sorter, const struct extent *runs, size_t count)
{
    sorter->heap_size = 0;
    sorter->is_top_taken = false;
    for (size_t i = 0; i < count; i++) {
        struct run_reader *reader = &sorter->readers[i];
        reader->unread = runs[i];
        reader->at = reader->window.size = 0;
        if (read_record(sorter, reader)) sorter->heap[sorter->heap_size++] = reader;
    }
    for (size_t at = sorter->heap_size; at-- > 0;) sift_down(sorter, at);
}

/* The reader that has the next record, or NULL. */
static const struct run_reader *merge_one(struct sorter *sorter)
{
    if (sorter->is_top_taken && sorter->heap_size > 0) {
        if (!read_record(sorter, sorter->heap[0]))
            sorter->heap[0] = sorter->heap[--sorter->heap_size];
        sift_down(sorter, 0);
    }
    sorter->is_top_taken = true;
    return sorter->heap_size > 0 && !sorter->failed ? sorter->heap[0] : NULL;
}

static void merge_neighbours(struct sorter *sorter)
{
    size_t merged = 0;
    for (size_t first = 0; first < sorter->run_count; first += sorter->fan_in) {
        size_t count = min_u64(sorter->fan_in, sorter->run_count - first);
        uint64_t start = sorter->file_size, old_start = sorter->runs[first].start;
        begin_merge(sorter, sorter->runs + first, count);
        for (const struct run_reader *reader; (reader = merge_one(sorter)) != NULL;)
            write_record(sorter, &reader->key, reader->payload);
        flush(sorter);
        /* Only to give the space back, so a failure is of no account. */
        fallocate(sorter->descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)old_start,
                  (off_t)(sorter->runs[first + count - 1].end - old_start));
        sorter->runs[merged++] = (struct extent){start, sorter->file_size};
    }
    sorter->run_count = merged;
}

static void begin_reading(struct sorter *sorter)
{
    sorter->is_reading = true;
    if (sorter->run_count == 0) {
        sort_batch(sorter);
        return;
    }
    write_batch(sorter);
    free(sorter->entries);
    sorter->entries = NULL;
    buffer_free(&sorter->payloads);
    sorter->readers = allocate_zeroed(sorter->fan_in, sizeof *sorter->readers);
    sorter->heap = allocate_zeroed(sorter->fan_in, sizeof(struct run_reader *));
    while (sorter->run_count > sorter->fan_in) merge_neighbours(sorter);
    begin_merge(sorter, sorter->runs, sorter->run_count);
}

bool sorter_next(struct sorter *sorter, struct sort_key *key, struct bytes *payload)
{
    if (!sorter->is_reading) begin_reading(sorter);
    if (sorter->run_count == 0) {
        if (sorter->next_entry == sorter->entry_count) return false;
        const struct entry *entry = &sorter->entries[sorter->next_entry++];
        *key = entry->key;
        *payload = payload_of(sorter, entry);
        return true;
    }
    const struct run_reader *reader = merge_one(sorter);
    if (reader == NULL) return false;
    *key = reader->key;
    *payload = reader->payload;
    return true;
}

bool sorter_check(const struct sorter *sorter, struct error *error)
{
    if (sorter->failed) *error = sorter->error;
    return !sorter->failed;
}

void sorter_destroy(struct sorter *sorter)
{
    if (sorter == NULL) return;
    if (sorter->descriptor >= 0) close(sorter->descriptor);
    for (size_t i = 0; sorter->readers != NULL && i < sorter->fan_in; i++)
        buffer_free(&sorter->readers[i].window);
    free(sorter->readers);
    free(sorter->heap);
    free(sorter->runs);
    free(sorter->entries);
    buffer_free(&sorter->payloads);
    buffer_free(&sorter->unwritten);
    free(sorter);
}
