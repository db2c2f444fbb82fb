#include "server/storage/stored.h"

#include "proto/support/cursor.h"
#include "server/storage/identity.h"

#define CHECKPOINT_KEY "checkpoint"

/* The numbers are stored. A table that a snapshot replaces has a space for the even generations and
 * one for the odd, so the snapshot can fill one while the other serves. */
enum space {
    SPACE_RAFT_EVEN = 0,
    SPACE_ABD = 1,
    SPACE_ABD_SINGLE = 2,
    SPACE_QUORUM = 3,
    SPACE_SESSIONS_EVEN = 4,
    SPACE_RAFT_ODD = 5,
    SPACE_SESSIONS_ODD = 6,
    SPACE_CHECKPOINT = 7,
    SPACE_COUNT
};
_Static_assert(SPACE_COUNT == DATABASE_SPACES, "the database opens every space");

enum { AT_VERSION = 4, AT_DELETED = 12 };
_Static_assert(AT_DELETED + 1 == STORED_HEADER_SIZE, "the value follows the tombstone mark");

unsigned stored_space(unsigned table, unsigned generation)
{
    bool is_odd = generation % 2 == 1;
    switch ((enum table_id)table) {
    case TABLE_RAFT: return is_odd ? SPACE_RAFT_ODD : SPACE_RAFT_EVEN;
    case TABLE_ABD: return SPACE_ABD;
    case TABLE_ABD_SINGLE: return SPACE_ABD_SINGLE;
    case TABLE_QUORUM: return SPACE_QUORUM;
    case TABLE_SESSIONS: return is_odd ? SPACE_SESSIONS_ODD : SPACE_SESSIONS_EVEN;
    case TABLE_COUNT: break;
    }
    require_failed("table < TABLE_COUNT", __FILE__, __LINE__);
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
    REQUIRE(size >= STORED_HEADER_SIZE);
    store_u32(stored, checksum_of(key, stored, size));
}

struct cell stored_decode(struct bytes stored)
{
    REQUIRE(stored.size >= STORED_HEADER_SIZE); /* What was read has passed `stored_is_sound`. */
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
    REQUIRE(checkpoint->batch != 0); /* It would be read as no checkpoint. */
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
    if (!in.failed && checkpoint->batch != 0 &&
        membership_unpack(bytes_of(in.at, in.left), &checkpoint->members))
        return true;
    return stored_report_damage(database, "its checkpoint is malformed", error);
}
