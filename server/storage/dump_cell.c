/* The form of a dump's cells: see dump.h. */
#include "server/storage/dump.h"

enum { AT_VERSION = 4, AT_KIND = 12 };
_Static_assert(AT_KIND + 1 == PACKED_CELL_HEADER_SIZE, "the kind ends the header");

/* The numbers are stored. The first release has only the first two. */
enum { KIND_PLAIN = 0, KIND_TOMBSTONE = 1, KIND_REVISED = 2, KIND_DELETE = 3, KIND_MARKS = 4 };

bool dump_includes(enum dump_scope scope, unsigned table)
{
    switch ((enum table_id)table) {
    case TABLE_RAFT:
    case TABLE_LEASES: return true;
    case TABLE_ABD:
    case TABLE_ABD_SINGLE:
    case TABLE_QUORUM: return scope == DUMP_STORES;
    case TABLE_SESSIONS: return scope == DUMP_RAFT_STATE;
    case TABLE_COUNT: break;
    }
    require_failed("table < TABLE_COUNT", __FILE__, __LINE__);
}

static uint32_t checksum_of(struct bytes key, struct bytes packed)
{
    return (uint32_t)bytes_hash(bytes_of(packed.data + AT_VERSION, packed.size - AT_VERSION),
                                bytes_hash(key, 0));
}

static void put_packed(struct buffer *out, unsigned table, struct bytes key,
                       const struct cell *cell, uint8_t kind)
{
    size_t revisions_size = cell->mod_revision != 0 ? cell_revisions_size(cell) : 0;
    size_t size = PACKED_CELL_HEADER_SIZE + revisions_size + cell->value.size;
    buffer_put_varint(out, table);
    buffer_put_sized(out, key);
    buffer_put_varint(out, size);
    uint8_t *packed = buffer_extend(out, size);
    store_u64(packed + AT_VERSION, cell->version);
    packed[AT_KIND] = kind;
    if (revisions_size > 0) cell_revisions_write(packed + PACKED_CELL_HEADER_SIZE, cell);
    bytes_copy_to(packed + PACKED_CELL_HEADER_SIZE + revisions_size, cell->value);
    store_u32(packed, checksum_of(key, bytes_of(packed, size)));
}

void dump_put_cell(struct buffer *out, unsigned table, struct bytes key, const struct cell *cell)
{
    if (cell->mod_revision != 0) {
        put_packed(out, table, key, cell, cell->deleted ? KIND_DELETE : KIND_REVISED);
    } else {
        put_packed(out, table, key, cell, cell->deleted ? KIND_TOMBSTONE : KIND_PLAIN);
    }
}

void dump_put_marks(struct buffer *out, const struct revision_marks *marks)
{
    struct buffer value = {0};
    revision_marks_put(&value, marks);
    put_packed(out, TABLE_RAFT, (struct bytes){0}, &(struct cell){.value = buffer_bytes(&value)},
               KIND_MARKS);
    buffer_free(&value);
}

static bool is_sound(struct bytes key, struct bytes packed)
{
    return packed.size >= PACKED_CELL_HEADER_SIZE &&
           load_u32(packed.data) == checksum_of(key, packed);
}

static struct cursor body_of(struct bytes packed)
{
    return cursor_over(
        bytes_of(packed.data + PACKED_CELL_HEADER_SIZE, packed.size - PACKED_CELL_HEADER_SIZE));
}

static bool read_cell(struct bytes key, struct bytes packed, uint8_t last_kind, struct cell *cell)
{
    if (key.size == 0 || !is_sound(key, packed) || packed.data[AT_KIND] > last_kind) return false;
    uint8_t kind = packed.data[AT_KIND];
    struct cursor in = body_of(packed);
    *cell = (struct cell){.version = load_u64(packed.data + AT_VERSION),
                          .deleted = kind == KIND_TOMBSTONE || kind == KIND_DELETE};
    if (kind >= KIND_REVISED) cell_revisions_read(&in, cell);
    cell->value = bytes_of(in.at, in.left);
    return !in.failed && in.left <= VALUE_SIZE_MAX &&
           (kind != KIND_DELETE || (in.left == 0 && cell->version == 0));
}

bool packed_cell_read(struct bytes key, struct bytes packed, struct cell *cell)
{
    return key.size <= KEY_SIZE_MAX && read_cell(key, packed, KIND_TOMBSTONE, cell);
}

static bool read_marks(struct bytes packed, struct revision_marks *marks)
{
    if (!is_sound((struct bytes){0}, packed) || packed.data[AT_KIND] != KIND_MARKS) return false;
    struct cursor in = body_of(packed);
    *marks = revision_marks_take(&in);
    return !in.failed && in.left == 0;
}

static bool read_contents(struct bytes packed, struct dumped_cell *next)
{
    bool is_raft = next->table == TABLE_RAFT;
    if (dumped_cell_is_marks(next)) return is_raft && read_marks(packed, &next->marks);
    return next->key.size <= (next->table == TABLE_LEASES ? RECORD_KEY_SIZE_MAX : KEY_SIZE_MAX) &&
           read_cell(next->key, packed, is_raft ? KIND_DELETE : KIND_TOMBSTONE, &next->cell);
}

bool dump_next_cell(struct cursor *in, enum dump_scope scope, struct dumped_cell *next)
{
    if (in->left == 0) return false;
    *next = (struct dumped_cell){.table = cursor_bounded(in, TABLE_COUNT - 1)};
    next->key = cursor_sized(in);
    struct bytes packed = cursor_sized(in);
    if (!dump_includes(scope, next->table) || !read_contents(packed, next)) cursor_fail(in);
    return !in->failed;
}
