#include "server/storage/state_record.h"

enum { AT_FLAGS = 4, AT_VALUE_SIZE = 8, AT_VERSION = 12 };

/* The numbers are stored. */
enum { FLAG_ERASURE = 1, FLAG_TOMBSTONE = 2, FLAGS_KNOWN = 3 };

static uint32_t checksum_of(struct bytes whole)
{
    return (uint32_t)bytes_hash(bytes_of(whole.data + AT_FLAGS, whole.size - AT_FLAGS), 0);
}

size_t state_record_size(struct bytes key, const struct cell *cell)
{
    REQUIRE(key.size > 0 && key.size <= RECORD_KEY_SIZE_MAX);
    REQUIRE(cell == NULL || cell->value.size < UINT32_MAX / 2);
    return STATE_RECORD_HEADER_SIZE + key.size + (cell != NULL ? cell->value.size : 0);
}

void state_record_write(uint8_t *out, struct bytes key, const struct cell *cell)
{
    uint32_t flags = cell == NULL ? FLAG_ERASURE : cell->deleted ? FLAG_TOMBSTONE : 0;
    struct cell written = cell != NULL ? *cell : (struct cell){0};
    store_u32(out + AT_FLAGS, flags | (uint32_t)key.size << 16);
    store_u32(out + AT_VALUE_SIZE, (uint32_t)written.value.size);
    store_u64(out + AT_VERSION, written.version);
    memmove(out + STATE_RECORD_HEADER_SIZE, key.data, key.size);
    if (written.value.size > 0)
        memmove(out + STATE_RECORD_HEADER_SIZE + key.size, written.value.data, written.value.size);
    store_u32(out, checksum_of(bytes_of(out, state_record_size(key, cell))));
}

enum state_record_result state_record_read(struct bytes bytes, struct state_record *record)
{
    if (bytes.size < STATE_RECORD_HEADER_SIZE) return RECORD_MALFORMED;
    uint32_t flags = load_u32(bytes.data + AT_FLAGS) & UINT16_MAX;
    size_t key_size = load_u32(bytes.data + AT_FLAGS) >> 16;
    size_t value_size = load_u32(bytes.data + AT_VALUE_SIZE);
    if (flags > FLAGS_KNOWN) return RECORD_NEWER;
    if (key_size == 0 || key_size > RECORD_KEY_SIZE_MAX || value_size >= UINT32_MAX / 2 ||
        key_size + value_size > bytes.size - STATE_RECORD_HEADER_SIZE)
        return RECORD_MALFORMED;
    const uint8_t *key = bytes.data + STATE_RECORD_HEADER_SIZE;
    *record = (struct state_record){
        .whole = bytes_of(bytes.data, STATE_RECORD_HEADER_SIZE + key_size + value_size),
        .key = bytes_of(key, key_size),
        .is_erasure = (flags & FLAG_ERASURE) != 0,
        .cell = {.version = load_u64(bytes.data + AT_VERSION),
                 .deleted = (flags & FLAG_TOMBSTONE) != 0,
                 .value = bytes_of(key + key_size, value_size)},
    };
    return RECORD_READ;
}

bool state_record_is_sound(const struct state_record *record)
{
    return load_u32(record->whole.data) == checksum_of(record->whole);
}
