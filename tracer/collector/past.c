/* Holding what a replica sends against what the archive has of it.
 *
 * Each block begins with the wall time in microseconds, so two lives of one incarnation differ in
 * every block. Two are at hand to compare: the first of the latest incarnation, and the last.
 *
 * A `struct past` is kept in a small file, which is rewritten in place and never synced. If a power
 * loss leaves it old or torn, a rollback may be missed, and none is invented. */
#include "proto/support/cursor.h"
#include "tracer/collector/archive_internal.h"
#include "tracer/record/contradiction.h"
#include "tracer/record/decoder.h"

#include <stdio.h>

#define PAST_FILE_SIZE 28
#define PAST_NAME_MAX 16
#define NOTICE_DRAFT "contradiction.new"

static void name_past(char name[PAST_NAME_MAX], uint32_t replica)
{
    snprintf(name, PAST_NAME_MAX, "%03u.past", replica);
}

/* Seeded, so that a file left by another cluster is void. */
static uint64_t checksum_past(const struct archive *archive, const uint8_t *contents)
{
    return bytes_hash(bytes_of(contents, PAST_FILE_SIZE - 8), archive->cluster);
}

static void load_past(const struct archive *archive, struct replica_trace *trace)
{
    char name[PAST_NAME_MAX];
    name_past(name, trace->replica);
    struct error ignored;
    struct buffer contents = {0};
    struct disk_file *file = disk_open(archive->disk, name, DISK_READ, &ignored);
    if (file != NULL && disk_read(file, 0, PAST_FILE_SIZE, &contents, &ignored)) {
        struct cursor in = cursor_over(buffer_bytes(&contents));
        struct past past;
        past.synced_counter = cursor_u64(&in);
        past.first_incarnation = cursor_u32(&in);
        past.first_hash = cursor_u64(&in);
        uint64_t checksum = cursor_u64(&in);
        if (!in.failed && checksum == checksum_past(archive, contents.data)) trace->past = past;
    }
    disk_close(file);
    buffer_free(&contents);
}

static void load_notice(void *context, const char *name, uint64_t size)
{
    (void)size;
    struct archive *archive = context;
    uint32_t replica;
    uint32_t incarnation;
    if (!contradiction_parse_name(name, &replica, &incarnation)) return;
    struct replica_trace *trace = archive_trace_for(archive, replica);
    if (incarnation > trace->contradicted_incarnation)
        trace->contradicted_incarnation = incarnation;
    archive->contradiction_count++;
}

bool past_load(struct archive *archive, struct error *error)
{
    for (size_t i = 0; i < archive->trace_count; i++) load_past(archive, &archive->traces[i]);
    return disk_list(archive->disk, load_notice, archive, error);
}

bool past_save(struct archive *archive, struct replica_trace *trace, struct error *error)
{
    if (!trace->past_has_changed) return true;
    trace->past_has_changed = false;
    char name[PAST_NAME_MAX];
    name_past(name, trace->replica);
    if (trace->past_file == NULL)
        trace->past_file = disk_open(archive->disk, name, DISK_CREATE, error);

    struct buffer contents = {0};
    buffer_put_u64(&contents, trace->past.synced_counter);
    buffer_put_u32(&contents, trace->past.first_incarnation);
    buffer_put_u64(&contents, trace->past.first_hash);
    buffer_put_u64(&contents, checksum_past(archive, contents.data));
    bool ok =
        trace->past_file != NULL && disk_write(trace->past_file, 0, buffer_bytes(&contents), error);
    buffer_free(&contents);
    return ok;
}

void past_note_first_block(struct replica_trace *trace, uint32_t incarnation, struct bytes records)
{
    trace->past.first_incarnation = incarnation;
    trace->past.first_hash = bytes_hash(records, 0);
    trace->past_has_changed = true;
}

void archive_note_synced(struct archive *archive, uint32_t replica, uint64_t counter)
{
    struct replica_trace *trace = archive_trace_for(archive, replica);
    if (counter <= trace->past.synced_counter) return;
    trace->past.synced_counter = counter;
    trace->past_has_changed = true;
}

static struct bytes last_records(const struct replica_trace *trace)
{
    return buffer_bytes(trace->joined_count > 0 ? &trace->joined : &trace->written);
}

bool archive_can_compare(const struct archive *archive, uint32_t replica, uint64_t block)
{
    const struct replica_trace *trace = archive_find_trace(archive, replica);
    if (trace == NULL || block >= trace->end.block) return false;
    return (block == 0 && trace->past.first_incarnation == trace->end.incarnation) ||
           (block == trace->end.block - 1 && last_records(trace).size > 0);
}

bool archive_has_same(const struct archive *archive, uint32_t replica, uint64_t block,
                      struct bytes records)
{
    REQUIRE(archive_can_compare(archive, replica, block));
    const struct replica_trace *trace = archive_find_trace(archive, replica);
    if (block == 0 && trace->past.first_incarnation == trace->end.incarnation)
        return bytes_hash(records, 0) == trace->past.first_hash;
    struct bytes last = last_records(trace);
    return records.size <= last.size &&
           bytes_equal(records, bytes_of(last.data + last.size - records.size, records.size));
}

bool archive_start_forgets(const struct archive *archive, uint32_t replica, uint32_t incarnation,
                           struct bytes records)
{
    const struct replica_trace *trace = archive_find_trace(archive, replica);
    if (trace == NULL || trace->end.incarnation == 0 ||
        counter_incarnation(trace->past.synced_counter) >= incarnation)
        return false;
    struct decoder decoder = {0};
    decoder_reset(&decoder, records);
    const struct record *record = decoder_next(&decoder);
    if (record != NULL) record = decoder_next(&decoder); /* The first is a context. */
    bool forgets = record != NULL && record->kind == RECORD_START &&
                   record->start.previous < trace->past.synced_counter;
    decoder_free(&decoder);
    return forgets;
}

bool archive_is_contradicted(const struct archive *archive, uint32_t replica)
{
    const struct replica_trace *trace = archive_find_trace(archive, replica);
    return trace != NULL && trace->end.incarnation != 0 &&
           trace->contradicted_incarnation >= trace->end.incarnation;
}

size_t archive_contradiction_count(const struct archive *archive)
{
    return archive->contradiction_count;
}

bool archive_note_contradiction(struct archive *archive, uint32_t replica, struct bytes notice,
                                struct error *error)
{
    struct replica_trace *trace = archive_trace_for(archive, replica);
    REQUIRE(trace->end.incarnation != 0 && !archive_is_contradicted(archive, replica));
    char name[CONTRADICTION_NAME_MAX];
    contradiction_make_name(name, replica, trace->end.incarnation);
    /* The first history has no other copy any more, so it is made durable first. */
    if (!archive_sync(archive, replica, error) ||
        !disk_replace(archive->disk, name, NOTICE_DRAFT, notice, error))
        return false;
    trace->contradicted_incarnation = trace->end.incarnation;
    archive->contradiction_count++;
    return true;
}
