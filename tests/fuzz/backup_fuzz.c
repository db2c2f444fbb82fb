/* The backup reader. The input is the file itself, or is wrapped in sound chunks and cells so that
 * the fuzzer gets past the checksums. What restores must be a sound database. */
#include "server/core/lease_row.h"
#include "server/storage/backup.h"
#include "tests/sim/world/memory_database.h"

static void put_cell(struct buffer *cells, uint8_t table, struct bytes piece)
{
    struct cursor in = cursor_over(piece);
    struct bytes key = cursor_take(&in, min_u64(table / 16, in.left));
    struct cell cell = {.version = cursor_varint(&in)};
    uint8_t kind = cursor_u8(&in);
    cell.deleted = kind & 1;
    if (kind & 2) {
        cell.mod_revision = cursor_u8(&in) % 8;
        cell.create_revision = cursor_u8(&in) % 8;
        cell.change_count = cursor_u8(&in) % 4;
        cell.lease = cursor_u8(&in) % 4 - 1;
    }
    struct row_key row;
    if (kind & 4)
        key = make_row_key(&row, key.size > 0 ? ROW_MEMBER : ROW_LEASE, kind / 8 % 4 - 1, key);
    if (key.size == 0 && table % 8 == TABLE_RAFT) {
        dump_put_marks(cells, &(struct revision_marks){cell.version, kind / 8, kind >= 8});
        return;
    }
    cell.value = bytes_of(in.at, in.left);
    dump_put_cell(cells, table % 8, key, &cell);
}

static uint64_t put_chunk(struct buffer *file, struct buffer *cells, uint64_t checksum)
{
    checksum = bytes_hash(buffer_bytes(cells), checksum);
    buffer_put_u32(file, (uint32_t)cells->size);
    buffer_put_u64(file, checksum);
    buffer_put(file, buffer_bytes(cells));
    cells->size = 0;
    return checksum;
}

static void wrap(struct cursor input, struct buffer *file)
{
    buffer_put_string(file, "LCBACKUP");
    buffer_put_u32(file, BACKUP_FORMAT_VERSION);
    for (int field = 0; field < 3; field++) buffer_put_u64(file, cursor_varint(&input));
    uint64_t checksum = bytes_hash(buffer_bytes(file), 0);
    struct buffer cells = {0};
    while (input.left > 0) {
        uint8_t choice = cursor_u8(&input);
        size_t size = cursor_u8(&input);
        struct bytes piece = cursor_take(&input, min_u64(size, input.left));
        if (choice == 0) {
            buffer_put(&cells, piece);
        } else if (piece.data != NULL) {
            put_cell(&cells, choice, piece);
        }
        if (choice & 8 || input.left == 0) checksum = put_chunk(file, &cells, checksum);
    }
    put_chunk(file, &cells, checksum);
    buffer_free(&cells);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer contents = {0};
    if (size > 0 && data[0] == 'L') {
        buffer_put(&contents, bytes_of(data, size));
    } else {
        wrap(cursor_over(bytes_of(data, size)), &contents);
    }
    struct random random = {0};
    struct memory_disk disk;
    struct database database;
    memory_disk_init(&disk, "files", &random);
    memory_database_init(&database, &disk);

    struct error error;
    struct backup_summary summary;
    struct disk_file *file = disk_open(&disk.disk, "backup", DISK_CREATE, &error);
    REQUIRE(disk_write(file, 0, buffer_bytes(&contents), &error));
    bool passes_check = backup_restore(file, NULL, &summary, &error);
    struct state state;
    REQUIRE(state_open(&state, &database, 1, STATE_WRITABLE, &error));
    /* A check alone keeps no keys, so it lets some faults of a history pass. */
    bool is_restored = backup_restore(file, &state, &summary, &error);
    bool has_history = state.tables[TABLE_RAFT]->history.marks.current != 0;
    REQUIRE(is_restored == passes_check || (passes_check && has_history));
    state_close(&state);
    REQUIRE(state_open(&state, &database, 1, STATE_READ_ONLY, &error));
    state_close(&state);
    disk_close(file);
    memory_disk_free(&disk);
    buffer_free(&contents);
    return 0;
}
