/* The batches in a segment, and their records.
 *
 *     store id (8) | checksum of the rest (8) | number (8) | size of the records (4) | records */
#include "server/storage/segment.h"

enum { AT_STORE_ID = 0, AT_CHECKSUM = 8, AT_NUMBER = 16, AT_SIZE = 24 };

/* A trailer does not say how many timestamp limits it has. */
#define TRAILER_STORE_COUNT 4
_Static_assert(STORE_COUNT == TRAILER_STORE_COUNT,
               "a further store's limit needs a new record kind");

static void begin_record(struct buffer *batch, enum log_record_kind kind)
{
    if (batch->size == 0) buffer_extend(batch, BATCH_HEADER_SIZE);
    buffer_put_u8(batch, (uint8_t)kind);
}

void batch_put_entry(struct buffer *batch, uint64_t index, const struct log_entry *entry)
{
    begin_record(batch, LOG_ENTRY);
    buffer_put_varint(batch, index);
    buffer_put_varint(batch, entry->term);
    buffer_put_varint(batch, (uint32_t)entry->kind);
    buffer_put_sized(batch, entry->data);
}

static bool is_register(unsigned store, struct bytes key, const struct cell *cell)
{
    return store != STORE__RAFT && store < STORE_COUNT && key.size > 0 &&
           key.size <= KEY_SIZE_MAX && cell->value.size <= VALUE_SIZE_MAX;
}

void batch_put_register(struct buffer *batch, unsigned store, struct bytes key,
                        const struct cell *cell)
{
    REQUIRE(is_register(store, key, cell)); /* Or the next start would call the log damaged. */
    begin_record(batch, LOG_REGISTER);
    buffer_put_varint(batch, store);
    buffer_put_sized(batch, key);
    buffer_put_varint(batch, cell->version);
    buffer_put_u8(batch, cell->deleted);
    buffer_put_sized(batch, cell->value);
}

void batch_put_reset(struct buffer *batch, uint64_t index, uint64_t term)
{
    begin_record(batch, LOG_RESET);
    buffer_put_varint(batch, index);
    buffer_put_varint(batch, term);
}

void batch_put_trailer(struct buffer *batch, const struct batch_trailer *trailer)
{
    REQUIRE(trailer->incarnation <= INCARNATION_MAX);
    REQUIRE(trailer->hard_state.voted_for <= REPLICA_ID_MAX);
    REQUIRE(trailer->clock.width <= CLOCK_WIDTH_MAX);
    begin_record(batch, LOG_TRAILER);
    buffer_put_varint(batch, trailer->incarnation);
    buffer_put_varint(batch, trailer->hard_state.term);
    buffer_put_varint(batch, trailer->hard_state.voted_for);
    buffer_put_varint(batch, trailer->hard_state.commit_index);
    for (size_t i = 0; i < TRAILER_STORE_COUNT; i++)
        buffer_put_varint(batch, trailer->hard_state.timestamp_limit[i]);
    buffer_put_varint(batch, trailer->clock.width);
    for (size_t i = 0; i < trailer->clock.width; i++) {
        buffer_put_varint(batch, trailer->clock.replicas[i]);
        buffer_put_varint(batch, trailer->clock.counters[i]);
    }
}

static uint64_t checksum_of(const uint8_t *batch, size_t size)
{
    return bytes_hash(bytes_of(batch + AT_NUMBER, size - AT_NUMBER), 0);
}

void batch_finish(struct buffer *batch, uint64_t store_id, uint64_t number)
{
    REQUIRE(batch->size >= BATCH_HEADER_SIZE && batch->size <= UINT32_MAX);
    store_u64(batch->data + AT_STORE_ID, store_id);
    store_u64(batch->data + AT_NUMBER, number);
    store_u32(batch->data + AT_SIZE, (uint32_t)(batch->size - BATCH_HEADER_SIZE));
    store_u64(batch->data + AT_CHECKSUM, checksum_of(batch->data, batch->size));
}

static bool batch_read(struct bytes input, uint64_t store_id, uint64_t *number,
                       struct bytes *records)
{
    if (input.size < BATCH_HEADER_SIZE || load_u64(input.data + AT_STORE_ID) != store_id)
        return false;
    *number = load_u64(input.data + AT_NUMBER);
    *records = bytes_of(input.data + BATCH_HEADER_SIZE, load_u32(input.data + AT_SIZE));
    return records->size <= input.size - BATCH_HEADER_SIZE &&
           load_u64(input.data + AT_CHECKSUM) ==
               checksum_of(input.data, BATCH_HEADER_SIZE + records->size);
}

bool batch_take(struct cursor *in, const struct log_segment *segment, uint64_t *number,
                struct bytes *records)
{
    if (!batch_read(bytes_of(in->at, in->left), segment->store_id, number, records)) return false;
    size_t size = BATCH_HEADER_SIZE + records->size;
    size_t padded = log_pad(size, segment->sector_size);
    if (padded > in->left || !log_is_padding(bytes_of(in->at + size, padded - size))) return false;
    cursor_take(in, padded);
    return true;
}

bool batch_follows(struct bytes input, uint64_t store_id, uint64_t number)
{
    uint8_t marker[8];
    store_u64(marker, store_id);
    for (size_t at = 0; at < input.size; at++) {
        const uint8_t *found = memmem(input.data + at, input.size - at, marker, sizeof marker);
        if (found == NULL) break;
        at = (size_t)(found - input.data);
        uint64_t its_number;
        struct bytes records;
        if (batch_read(bytes_of(found, input.size - at), store_id, &its_number, &records) &&
            its_number > number)
            return true;
    }
    return false;
}

static void read_trailer(struct cursor *in, struct batch_trailer *trailer)
{
    trailer->incarnation = cursor_bounded(in, INCARNATION_MAX);
    trailer->hard_state.term = cursor_varint(in);
    trailer->hard_state.voted_for = cursor_bounded(in, REPLICA_ID_MAX);
    trailer->hard_state.commit_index = cursor_varint(in);
    for (size_t i = 0; i < TRAILER_STORE_COUNT; i++)
        trailer->hard_state.timestamp_limit[i] = cursor_varint(in);
    trailer->clock.width = cursor_bounded(in, CLOCK_WIDTH_MAX);
    for (size_t i = 0; i < trailer->clock.width; i++) {
        trailer->clock.replicas[i] = cursor_bounded(in, REPLICA_ID_MAX);
        trailer->clock.counters[i] = cursor_varint(in);
    }
    if (!clock_is_valid(&trailer->clock)) cursor_fail(in);
}

bool batch_next_record(struct cursor *in, struct log_record *record)
{
    if (in->left == 0) return false;
    record->kind = (enum log_record_kind)cursor_bounded(in, UINT8_MAX);
    switch (record->kind) {
    case LOG_ENTRY:
    case LOG_RESET:
        record->index = cursor_varint(in);
        record->entry = (struct log_entry){.term = cursor_varint(in)};
        if (record->index > INT64_MAX) cursor_fail(in);
        if (record->kind == LOG_RESET) break;
        record->entry.kind = (EntryKind)cursor_bounded(in, UINT32_MAX);
        record->entry.data = cursor_sized(in);
        if (record->index == 0) cursor_fail(in);
        break;
    case LOG_REGISTER:
        record->store = cursor_bounded(in, UINT32_MAX);
        record->key = cursor_sized(in);
        record->cell = (struct cell){.version = cursor_varint(in)};
        record->cell.deleted = cursor_u8(in) != 0;
        record->cell.value = cursor_sized(in);
        if (!is_register(record->store, record->key, &record->cell)) cursor_fail(in);
        break;
    case LOG_TRAILER: read_trailer(in, &record->trailer); break;
    default: cursor_fail(in);
    }
    return !in->failed;
}
