#include "server/storage/stored.h"

#include "proto/support/cursor.h"
#include "server/storage/identity.h"

#define CHECKPOINT_KEY "checkpoint"

enum { SPACE_SPARE_RAFT = TABLE_COUNT, SPACE_SPARE_SESSIONS, SPACE_CHECKPOINT };
enum { AT_VERSION = 4, AT_DELETED = 12 };

unsigned stored_space(unsigned table, unsigned generation)
{
    if (generation % 2 == 1 && table == STORE__RAFT) return SPACE_SPARE_RAFT;
    if (generation % 2 == 1 && table == TABLE_SESSIONS) return SPACE_SPARE_SESSIONS;
    return table;
}

static uint32_t checksum_of(struct bytes key, const uint8_t *stored, size_t size)
{
    return (uint32_t)bytes_hash(bytes_of(stored + AT_VERSION, size - AT_VERSION),
                                bytes_hash(key, 0));
}

void stored_encode(uint8_t *out, const struct cell *cell)
{
    store_u64(out + AT_VERSION, cell->version);
    out[AT_DELETED] = cell->deleted;
    bytes_copy_to(out + STORED_HEADER_SIZE, cell->value);
}

void stored_seal(uint8_t *stored, size_t size, struct bytes key)
{
    store_u32(stored, checksum_of(key, stored, size));
}

struct cell stored_decode(struct bytes stored)
{
    return (struct cell){
        .version = load_u64(stored.data + AT_VERSION),
        .deleted = stored.data[AT_DELETED] != 0,
        .value = bytes_of(stored.data + STORED_HEADER_SIZE, stored.size - STORED_HEADER_SIZE),
    };
}

bool stored_is_sound(struct bytes key, struct bytes stored)
{
    return key.size > 0 && key.size <= KEY_SIZE_MAX && stored.size >= STORED_HEADER_SIZE &&
           stored.size <= STORED_HEADER_SIZE + VALUE_SIZE_MAX &&
           load_u32(stored.data) == checksum_of(key, stored.data, stored.size);
}

bool stored_report_damage(const struct database *database, const char *how, struct error *error)
{
    return error_set(error, "%s is damaged: %s. " DAMAGE_ADVICE, database->path, how);
}

struct database_change checkpoint_change(const struct checkpoint *checkpoint,
                                         struct buffer *scratch)
{
    struct bytes key = bytes_of_string(CHECKPOINT_KEY);
    scratch->size = 0;
    stored_encode(buffer_extend(scratch, STORED_HEADER_SIZE),
                  &(struct cell){.version = checkpoint->applied});
    buffer_put_varint(scratch, checkpoint->term);
    buffer_put_varint(scratch, checkpoint->batch);
    buffer_put_varint(scratch, checkpoint->generation);
    membership_pack(&checkpoint->members, scratch);
    stored_seal(scratch->data, scratch->size, key);
    return (struct database_change){CHANGE_PUT, SPACE_CHECKPOINT, key, buffer_bytes(scratch)};
}

bool checkpoint_read(const struct database *database, struct database_view *view,
                     struct checkpoint *checkpoint, struct error *error)
{
    *checkpoint = (struct checkpoint){0};
    struct bytes key = bytes_of_string(CHECKPOINT_KEY);
    struct bytes stored;
    enum database_result result =
        view->operations->get(view, SPACE_CHECKPOINT, &key, &stored, error);
    if (result != DATABASE_FOUND) return result == DATABASE_ABSENT;
    if (!stored_is_sound(key, stored))
        return stored_report_damage(database, "its checkpoint's checksum is wrong", error);

    struct cell cell = stored_decode(stored);
    struct cursor in = cursor_over(cell.value);
    checkpoint->applied = cell.version;
    checkpoint->term = cursor_varint(&in);
    checkpoint->batch = cursor_varint(&in);
    checkpoint->generation = cursor_bounded(&in, UINT32_MAX);
    return membership_unpack(bytes_of(in.at, in.left), &checkpoint->members) ||
           stored_report_damage(database, "its checkpoint is malformed", error);
}
