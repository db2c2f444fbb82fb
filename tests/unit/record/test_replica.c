#include "tests/unit/record/test_replica.h"

#include "proto/support/system_disk.h"
#include "tracer/record/decoder.h"

#include <inttypes.h>
#include <stdio.h>

void test_replica_start(struct test_replica *replica, const char *directory,
                        struct stream_id stream, uint64_t spool_size)
{
    struct error error;
    *replica = (struct test_replica){.disk = system_disk_open(directory, &error)};
    replica->spool = spool_open(replica->disk, &stream, spool_size, &error);
    cr_assert_not_null(replica->spool, "%s", error.message);
    recorder_init(&replica->recorder, stream.replica, true);
    recorder_start(&replica->recorder, stream.incarnation,
                   &(struct vector_clock){1, {stream.replica}, {0}}, false);
    spool_append(replica->spool, &replica->recorder);
}

void test_replica_append(struct test_replica *replica, size_t padding)
{
    struct buffer noise = {0};
    fixture_put_noise(&replica->random, &noise, padding);
    recorder_send(&replica->recorder, CLIENT_ID_BIT, 0, NULL);
    if (padding > 0)
        recorder_client_events(&replica->recorder, CLIENT_ID_BIT, buffer_bytes(&noise));
    spool_append(replica->spool, &replica->recorder);
    buffer_free(&noise);
}

void test_replica_stop(struct test_replica *replica)
{
    spool_close(replica->spool);
    system_disk_close(replica->disk);
    recorder_free(&replica->recorder);
}

static void note_event(struct trace_summary *summary, uint64_t counter)
{
    char *end = strchr(summary->events, '\0');
    if (counter == summary->last_counter + 1) {
        end = strrchr(summary->events, '-');
    } else {
        end += snprintf(end, 32, "%s%u:%" PRIu64, summary->event_count > 0 ? " " : "",
                        counter_incarnation(counter), counter_event(counter));
    }
    REQUIRE(end != NULL && end + 64 < summary->events + sizeof summary->events);
    snprintf(end, 32, "-%" PRIu64, counter_event(counter));
    if (summary->event_count++ == 0) summary->first_counter = counter;
    summary->last_counter = counter;
}

static void summarise_block(struct trace_summary *summary, const struct block *block)
{
    struct block_codec codec = {0};
    struct decoder decoder = {0};
    struct bytes records;
    REQUIRE(block_records(block, &codec, &records));
    decoder_reset(&decoder, records);
    for (const struct record *record; (record = decoder_next(&decoder)) != NULL;) {
        if (record_is_event(record->kind)) note_event(summary, record->counter);
        if (record->kind == RECORD_GAP) summary->blocks_in_gaps += record->gap.block_count;
    }
    REQUIRE(!decoder_failed(&decoder));
    summary->stored_blocks++;
    decoder_free(&decoder);
    block_codec_free(&codec);
}

static void summarise_segment(struct trace_summary *summary, struct disk *disk,
                              const struct segment *segment)
{
    struct error error;
    uint64_t cluster;
    struct buffer blocks = {0};
    struct disk_file *file = segment_open(disk, segment, DISK_READ, &cluster, &error);
    for (uint64_t offset = TRACE_HEADER_SIZE;
         file != NULL && segment_read(file, offset, &blocks, &error) && blocks.size > 0;
         offset += blocks.size) {
        struct block block;
        for (struct bytes rest = buffer_bytes(&blocks); segment_next_block(&rest, &block);)
            summarise_block(summary, &block);
    }
    summary->size += segment->size;
    summary->last_segment = *segment;
    buffer_free(&blocks);
    disk_close(file);
}

struct trace_summary summarise_traces(const char *directory, uint32_t replica)
{
    struct trace_summary summary = {0};
    struct error error;
    struct segment_list list = {0};
    struct disk *disk = system_disk_open(directory, &error);
    REQUIRE(disk != NULL && segment_list_load(&list, disk, &error));
    for (size_t i = 0; i < list.count; i++)
        if (list.items[i].replica == replica) summarise_segment(&summary, disk, &list.items[i]);
    segment_list_free(&list);
    system_disk_close(disk);
    return summary;
}

static void change_last_segment(const char *directory, uint32_t replica, uint64_t from_end,
                                bool tear)
{
    struct error error;
    struct segment last = summarise_traces(directory, replica).last_segment;
    struct disk *disk = system_disk_open(directory, &error);
    struct disk_file *file = disk_open(disk, last.name, DISK_UPDATE, &error);
    struct buffer byte = {0};
    uint64_t offset = last.size - from_end;
    REQUIRE(file != NULL && disk_read(file, offset, 1, &byte, &error) && byte.size == 1);
    byte.data[0] ^= 0x40;
    REQUIRE(tear ? disk_resize(file, offset, &error)
                 : disk_write(file, offset, buffer_bytes(&byte), &error));
    buffer_free(&byte);
    disk_close(file);
    system_disk_close(disk);
}

void tear_last_segment(const char *directory, uint32_t replica, uint64_t from_end)
{
    change_last_segment(directory, replica, from_end, true);
}

void spoil_last_segment(const char *directory, uint32_t replica, uint64_t from_end)
{
    change_last_segment(directory, replica, from_end, false);
}
