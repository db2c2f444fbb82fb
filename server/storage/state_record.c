#include "server/storage/state_record.h"

enum { AT_FLAGS = 4, AT_VALUE_SIZE = 8, AT_VERSION = 12 };
enum { CHECKSUM_SIZE = 4, REPLACED_AT_SIZE = 8, REVISION_NUMBERS = 4 };

/* The numbers are stored. */
enum { FLAG_ERASURE = 1, FLAG_TOMBSTONE = 2, FLAG_REVISIONS = 4, FLAG_PAST = 8, FLAGS_KNOWN = 15 };

/* Each is small for a usual key. A lease may be negative, so its sign goes to the lowest bit. */
static void list_numbers(const struct cell *cell, uint64_t numbers[REVISION_NUMBERS])
{
    uint64_t lease = (uint64_t)cell->lease;
    numbers[0] = cell->mod_revision;
    numbers[1] = cell->deleted ? 0 : cell->mod_revision - cell->create_revision;
    numbers[2] = cell->change_count;
    numbers[3] = lease << 1 ^ (0 - (lease >> 63));
}

size_t cell_revisions_size(const struct cell *cell)
{
    uint64_t numbers[REVISION_NUMBERS];
    list_numbers(cell, numbers);
    size_t size = 0;
    for (size_t i = 0; i < REVISION_NUMBERS; i++)
        size += (unsigned)(63 - __builtin_clzll(numbers[i] | 1)) / 7 + 1;
    return size;
}

static uint8_t *write_numbers(uint8_t *out, const struct cell *cell)
{
    uint64_t numbers[REVISION_NUMBERS];
    list_numbers(cell, numbers);
    for (size_t i = 0; i < REVISION_NUMBERS; i++) {
        uint64_t number = numbers[i];
        for (; number >= 0x80; number >>= 7) *out++ = (uint8_t)(number | 0x80);
        *out++ = (uint8_t)number;
    }
    return out;
}

void cell_revisions_write(uint8_t *out, const struct cell *cell)
{
    write_numbers(out, cell);
}

void cell_revisions_read(struct cursor *in, struct cell *cell)
{
    cell->mod_revision = cursor_varint(in);
    uint64_t age = cursor_varint(in);
    cell->create_revision = cell->deleted ? 0 : cell->mod_revision - age;
    cell->change_count = cursor_varint(in);
    cell->lease = (int64_t)cursor_delta(in, 0);
    if (age >= cell->mod_revision || cell->deleted != (cell->change_count == 0) ||
        (cell->deleted && cell->lease != 0))
        cursor_fail(in);
}

static uint32_t checksum_until(const uint8_t *record, const uint8_t *end)
{
    return (uint32_t)bytes_hash(bytes_of(record + AT_FLAGS, (size_t)(end - record) - AT_FLAGS), 0);
}

static void seal(uint8_t *record, uint8_t *value, const uint8_t *end)
{
    if (record[AT_FLAGS] & FLAG_REVISIONS)
        store_u32(value - CHECKSUM_SIZE, checksum_until(record, value - CHECKSUM_SIZE));
    store_u32(record, checksum_until(record, end));
}

size_t state_record_size(struct bytes key, const struct cell *cell)
{
    REQUIRE(key.size > 0 && key.size <= RECORD_KEY_SIZE_MAX);
    size_t size = STATE_RECORD_HEADER_SIZE + key.size;
    if (cell == NULL) return size;
    REQUIRE(cell->value.size < UINT32_MAX / 4);
    if (cell->mod_revision != 0) size += 1 + cell_revisions_size(cell) + CHECKSUM_SIZE;
    return size + cell->value.size;
}

static uint32_t flags_of(const struct cell *cell)
{
    if (cell == NULL) return FLAG_ERASURE;
    if (cell->mod_revision != 0) return FLAG_REVISIONS | (cell->deleted ? FLAG_ERASURE : 0);
    return cell->deleted ? FLAG_TOMBSTONE : 0;
}

void state_record_write(uint8_t *out, struct bytes key, const struct cell *cell)
{
    struct bytes value = cell != NULL ? cell->value : (struct bytes){0};
    uint32_t flags = flags_of(cell);
    store_u32(out + AT_FLAGS, flags | (uint32_t)key.size << 16);
    store_u32(out + AT_VALUE_SIZE, (uint32_t)value.size);
    store_u64(out + AT_VERSION, cell != NULL ? cell->version : 0);
    memmove(out + STATE_RECORD_HEADER_SIZE, key.data, key.size);
    uint8_t *at = out + STATE_RECORD_HEADER_SIZE + key.size;
    if (cell != NULL && cell->mod_revision != 0) {
        uint8_t *end = write_numbers(at + 1, cell);
        *at = (uint8_t)(end - at - 1);
        at = end + CHECKSUM_SIZE;
    }
    if (value.size > 0) memmove(at, value.data, value.size);
    seal(out, at, at + value.size);
}

size_t state_record_past_size(const struct state_record *record)
{
    return record->whole.size + (record->replaced_at == 0 ? REPLACED_AT_SIZE : 0);
}

void state_record_write_past(uint8_t *out, const struct state_record *record, uint64_t replaced_at)
{
    REQUIRE(replaced_at != 0 && !record->is_erasure);
    uint8_t *end = out + state_record_past_size(record);
    bytes_copy_to(out, record->whole);
    out[AT_FLAGS] |= FLAG_PAST;
    store_u64(end - REPLACED_AT_SIZE, replaced_at);
    seal(out, end - REPLACED_AT_SIZE - record->cell.value.size, end);
}

static void read_revisions(struct cursor *in, struct state_record *record)
{
    struct bytes size = cursor_take(in, 1);
    struct cursor numbers = cursor_over(cursor_take(in, size.size > 0 ? size.data[0] : 0));
    record->cell.deleted = record->is_erasure;
    cell_revisions_read(&numbers, &record->cell);
    cursor_take(in, CHECKSUM_SIZE);
    if (numbers.failed) cursor_fail(in);
}

enum state_record_result state_record_read(struct bytes bytes, struct state_record *record)
{
    if (bytes.size < STATE_RECORD_HEADER_SIZE) return RECORD_MALFORMED;
    uint32_t flags = load_u32(bytes.data + AT_FLAGS) & UINT16_MAX;
    size_t key_size = load_u32(bytes.data + AT_FLAGS) >> 16;
    size_t value_size = load_u32(bytes.data + AT_VALUE_SIZE);
    if (flags > FLAGS_KNOWN) return RECORD_NEWER;
    if (key_size == 0 || key_size > RECORD_KEY_SIZE_MAX || value_size >= UINT32_MAX / 4)
        return RECORD_MALFORMED;
    struct cursor in = cursor_over(bytes);
    cursor_take(&in, STATE_RECORD_HEADER_SIZE);
    record->key = cursor_take(&in, key_size);
    record->is_erasure = (flags & FLAG_ERASURE) != 0;
    record->cell = (struct cell){.version = load_u64(bytes.data + AT_VERSION),
                                 .deleted = (flags & FLAG_TOMBSTONE) != 0};
    if (flags & FLAG_REVISIONS) read_revisions(&in, record);
    record->cell.value = bytes_of(in.at, value_size);
    cursor_take(&in, value_size);
    record->replaced_at = flags & FLAG_PAST ? cursor_u64(&in) : 0;
    if ((flags & FLAG_PAST) && (record->replaced_at == 0 || record->is_erasure)) cursor_fail(&in);
    record->whole = bytes_of(bytes.data, bytes.size - in.left);
    return in.failed ? RECORD_MALFORMED : RECORD_READ;
}

bool state_record_is_sound(const struct state_record *record)
{
    struct bytes whole = record->whole;
    return load_u32(whole.data) == checksum_until(whole.data, whole.data + whole.size);
}

bool state_record_has_sound_revisions(const struct state_record *record)
{
    if (record->cell.mod_revision == 0) return true;
    const uint8_t *checksum = record->cell.value.data - CHECKSUM_SIZE;
    return load_u32(checksum) == checksum_until(record->whole.data, checksum);
}
