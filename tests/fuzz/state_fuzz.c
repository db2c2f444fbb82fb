/* The readers of the manifest, of records, and of the rows of format 2. The input gets sound
 * checksums around it, so that the fuzzer gets past them. What opens must be safe to use. */
#include "server/storage/dump.h"
#include "tests/sim/world/memory_database.h"

static struct cursor input;

static struct bytes take_piece(void)
{
    size_t size = cursor_u8(&input);
    return cursor_take(&input, min_u64(size, input.left));
}

/* A record of format 3, or bytes as they come. */
static void put_record(struct buffer *block)
{
    uint8_t choice = cursor_u8(&input);
    struct bytes key = take_piece();
    struct cell cell = {.version = choice, .deleted = choice & 4, .value = take_piece()};
    const struct cell *written = choice & 2 ? NULL : &cell;
    if (choice & 8) {
        cell.mod_revision = cursor_u8(&input) % 8;
        cell.create_revision = cursor_u8(&input) % 8;
        cell.change_count = cursor_u8(&input) % 4;
    }
    if (choice & 1 || key.size == 0) {
        buffer_put(block, key);
        return;
    }
    uint8_t bytes[KIB];
    size_t size = state_record_size(key, written);
    state_record_write(bytes, key, written);
    struct state_record record;
    if (choice & 16 && state_record_read(bytes_of(bytes, size), &record) == RECORD_READ &&
        !record.is_erasure) {
        state_record_write_past(buffer_extend(block, state_record_past_size(&record)), &record,
                                1 + choice / 32);
    } else {
        buffer_put(block, bytes_of(bytes, size));
    }
}

static void write_files(struct database *database)
{
    struct error error;
    struct manifest manifest = {.checkpoint.batch = 1};
    struct bytes more_fields = take_piece();
    uint8_t marks = cursor_u8(&input);
    manifest.marks = (struct revision_marks){marks % 8, marks / 8 % 8, marks >= 8};
    for (uint64_t number = 1; input.left > 0; number++) {
        uint8_t choice = cursor_u8(&input);
        struct buffer block = {0};
        for (size_t count = choice / 8; count > 0; count--) put_record(&block);
        struct bytes bytes = buffer_bytes(&block);
        REQUIRE(
            database->operations->write(database, state_file_name(number).text, &bytes, 1, &error));
        uint64_t checksum =
            state_file_chain(0, &(struct state_block){.checksum = bytes_hash(bytes, 0)});
        manifest_add_file(&manifest,
                          (struct listed_file){choice % 8, number, bytes.size, checksum});
        buffer_free(&block);
    }
    REQUIRE(manifest_write(database, &manifest, &error));
    manifest_free(&manifest);

    struct database_file *file = database->operations->open(database, DATABASE_FILE, &error);
    struct buffer block = {0};
    buffer_put(&block, file->blocks[0]);
    database->operations->close(file);
    buffer_put(&block, more_fields);
    store_u64(block.data, bytes_hash(bytes_of(block.data + 8, block.size - 8), 0));
    struct bytes bytes = buffer_bytes(&block);
    REQUIRE(database->operations->write(database, DATABASE_FILE, &bytes, 1, &error));
    buffer_free(&block);
}

static bool read_format_2(struct database *database, bool *is_format_2, row_visitor *visit,
                          void *context, struct error *error)
{
    (void)database;
    bool ok = *is_format_2 = true;
    while (ok && input.left > 0) {
        unsigned space = cursor_u8(&input) % FORMAT_2_SPACES;
        struct bytes key = take_piece();
        struct buffer row = {0};
        dump_put_cell(&row, 0, key, &(struct cell){.value = take_piece()});
        struct cursor in = cursor_over(buffer_bytes(&row));
        cursor_varint(&in);
        cursor_sized(&in);
        ok = visit(context, space, key, cursor_sized(&in), error);
        buffer_free(&row);
    }
    return ok;
}

static bool visit_cell(void *context, struct bytes key, const struct cell *cell)
{
    (void)context, (void)key, (void)cell;
    return true;
}

static bool visit_change(void *context, struct bytes key, struct point after)
{
    struct revisions *revisions = context;
    struct cell cell;
    revisions->read_change(revisions, after, true, &cell);
    if (after.revision >= revisions->compacted) revisions->get(revisions, after, key, true, &cell);
    return true;
}

static void exercise_history(struct revisions *revisions)
{
    struct point oldest = {max_u64(revisions->compacted, 1), 0};
    struct key_range all = {0};
    uint64_t count;
    revisions->scan(revisions, oldest, all, true, (struct bytes){0}, true, visit_cell, NULL);
    revisions->count(revisions, oldest, all, &(size_t){SIZE_MAX}, &count);
    revisions->scan_changes(revisions, (struct point){oldest.revision - 1, 0}, visit_change,
                            revisions);
    revisions->compact(revisions, revisions->oldest_within(revisions, CHANGE_OVERHEAD));
}

static void exercise(struct state *state)
{
    struct error error;
    struct dump dump;
    struct buffer cells = {0};
    dump_open(&dump, state, DUMP_STORES, &state->checkpoint);
    if (state->revisions.current != 0) exercise_history(&state->revisions);
    state->is_short_of_room = true;
    state_tick(state);
    state_reclaim(state);
    while (!dump_is_done(&dump) && dump_read(&dump, &cells, KIB, &error)) continue;
    dump_close(&dump);
    buffer_free(&cells);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct random random = {0};
    struct memory_disk disk;
    struct database database;
    memory_disk_init(&disk, "data", &random);
    memory_database_init(&database, &disk);
    struct database_operations operations = *database.operations;
    database.operations = &operations;

    struct error error;
    input = cursor_over(bytes_of(data, size));
    if (cursor_u8(&input) % 4 == 0) {
        operations.read_format_2 = read_format_2;
        REQUIRE(operations.write(&database, DATABASE_FILE, &(struct bytes){0}, 1, &error));
    } else {
        write_files(&database);
    }
    struct state state;
    if (state_open(&state, &database, 1, STATE_WRITABLE, &error)) exercise(&state);
    state_close(&state);
    memory_disk_free(&disk);
    return 0;
}
