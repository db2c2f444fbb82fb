#include "server/storage/manifest.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define NAME_PREFIX "state-"

/* The numbers are stored. */
enum field {
    FIELD_APPLIED = 1,
    FIELD_TERM = 2,
    FIELD_BATCH = 3,
    FIELD_STORE_ID = 4,
    FIELD_MEMBERS = 5,
    FIELD_FILE = 6,
    FIELD_REVISIONS = 7,
};

struct state_file_name state_file_name(uint64_t number)
{
    struct state_file_name name;
    snprintf(name.text, sizeof name.text, NAME_PREFIX "%016" PRIx64 ".mdb", number);
    return name;
}

bool state_file_parse_name(const char *name, uint64_t *number)
{
    if (!bytes_start_with(bytes_of_string(name), bytes_of_string(NAME_PREFIX))) return false;
    *number = strtoull(name + strlen(NAME_PREFIX), NULL, 16);
    return strcmp(name, state_file_name(*number).text) == 0;
}

void manifest_add_file(struct manifest *manifest, struct listed_file file)
{
    manifest->files = array_reserve(manifest->files, &manifest->file_capacity,
                                    manifest->file_count + 1, sizeof file);
    manifest->files[manifest->file_count++] = file;
}

void manifest_free(struct manifest *manifest)
{
    free(manifest->files);
    *manifest = (struct manifest){0};
}

void revision_marks_put(struct buffer *out, const struct revision_marks *marks)
{
    buffer_put_u64(out, marks->current);
    buffer_put_u64(out, marks->compacted);
    buffer_put_u64(out, marks->was_compacted);
    if (marks->imported == 0) return;
    buffer_put_u64(out, marks->imported);
    buffer_put_u64(out, marks->is_importing);
}

struct revision_marks revision_marks_take(struct cursor *in)
{
    struct revision_marks marks = {.current = cursor_u64(in)};
    marks.compacted = cursor_u64(in);
    marks.was_compacted = cursor_u64(in) != 0;
    if (in->left > 0) {
        marks.imported = cursor_u64(in);
        marks.is_importing = cursor_u64(in) != 0;
        if (marks.imported == 0 || marks.imported > marks.compacted ||
            (marks.is_importing && marks.imported != marks.current))
            cursor_fail(in);
    }
    if (marks.current == 0 || marks.current > INT64_MAX || marks.compacted > marks.current ||
        (marks.compacted != 0 && !marks.was_compacted))
        cursor_fail(in);
    return marks;
}

static void put_numbers(struct buffer *out, enum field field, const uint64_t *numbers, size_t count)
{
    buffer_put_varint(out, field);
    buffer_put_varint(out, count * sizeof *numbers);
    for (size_t i = 0; i < count; i++) buffer_put_u64(out, numbers[i]);
}

static void encode(const struct manifest *manifest, struct buffer *out)
{
    const struct checkpoint *checkpoint = &manifest->checkpoint;
    buffer_put_u64(out, 0);
    put_numbers(out, FIELD_APPLIED, &checkpoint->applied, 1);
    put_numbers(out, FIELD_TERM, &checkpoint->term, 1);
    put_numbers(out, FIELD_BATCH, &checkpoint->batch, 1);
    put_numbers(out, FIELD_STORE_ID, &checkpoint->store_id, 1);
    struct buffer members = {0};
    membership_pack(&checkpoint->members, &members);
    buffer_put_varint(out, FIELD_MEMBERS);
    buffer_put_sized(out, buffer_bytes(&members));
    buffer_free(&members);
    if (manifest->marks.current != 0) {
        buffer_put_varint(out, FIELD_REVISIONS);
        struct buffer marks = {0};
        revision_marks_put(&marks, &manifest->marks);
        buffer_put_sized(out, buffer_bytes(&marks));
        buffer_free(&marks);
    }
    for (size_t i = 0; i < manifest->file_count; i++) {
        const struct listed_file *file = &manifest->files[i];
        const uint64_t numbers[] = {file->table, file->number, file->size, file->checksum};
        put_numbers(out, FIELD_FILE, numbers, COUNT_OF(numbers));
    }
    store_u64(out->data, bytes_hash(bytes_of(out->data + 8, out->size - 8), 0));
}

/* False if the field is unknown. A malformed one fails `in`. */
static bool decode_field(uint64_t field, struct cursor *in, struct manifest *manifest)
{
    struct checkpoint *checkpoint = &manifest->checkpoint;
    switch (field) {
    case FIELD_APPLIED: checkpoint->applied = cursor_u64(in); return true;
    case FIELD_TERM: checkpoint->term = cursor_u64(in); return true;
    case FIELD_BATCH: checkpoint->batch = cursor_u64(in); return true;
    case FIELD_STORE_ID: checkpoint->store_id = cursor_u64(in); return true;
    case FIELD_MEMBERS:
        if (!membership_unpack(cursor_take(in, in->left), &checkpoint->members)) cursor_fail(in);
        return true;
    case FIELD_REVISIONS: manifest->marks = revision_marks_take(in); return true;
    case FIELD_FILE: {
        uint64_t table = cursor_u64(in);
        struct listed_file file = {.table = (unsigned)table, .number = cursor_u64(in)};
        file.size = cursor_u64(in);
        file.checksum = cursor_u64(in);
        manifest_add_file(manifest, file);
        return table < TABLE_COUNT;
    }
    default: return false;
    }
}

static bool decode(const struct database *database, struct bytes block, struct manifest *manifest,
                   struct error *error)
{
    struct cursor in = cursor_over(block);
    uint64_t checksum = cursor_u64(&in);
    if (in.failed || checksum != bytes_hash(bytes_of(in.at, in.left), 0))
        return database_report_damage(database, DATABASE_FILE, "its checksum is wrong", error);
    while (in.left > 0) {
        uint64_t field = cursor_varint(&in);
        struct cursor contents = cursor_over(cursor_sized(&in));
        if (!in.failed && (!decode_field(field, &contents, manifest) || contents.left > 0))
            return database_report_newer(database, DATABASE_FILE, error);
        if (contents.failed) cursor_fail(&in);
    }
    return (!in.failed && manifest->checkpoint.batch != 0) ||
           database_report_damage(database, DATABASE_FILE, "it is malformed", error);
}

/* A damaged length must not lead a read far beyond the file. This fits a million files. */
#define MANIFEST_SIZE_MAX (64 * MIB)

bool manifest_read(struct database *database, struct manifest *manifest, struct error *error)
{
    *manifest = (struct manifest){0};
    struct database_file *file = database->operations->open(database, DATABASE_FILE, error);
    if (file == NULL) return false;
    bool ok = file->block_count == 1 && file->blocks[0].size <= MANIFEST_SIZE_MAX
                  ? decode(database, file->blocks[0], manifest, error)
                  : database_report_damage(database, DATABASE_FILE, "it has no checkpoint", error);
    database->operations->close(file);
    return ok;
}

static bool sync_names(struct database *database, struct error *error)
{
    if (disk_sync_names(database->disk, error)) return true;
    error->is_out_of_space = false; /* A failed sync is never tried again. */
    return false;
}

bool manifest_write(struct database *database, const struct manifest *manifest, struct error *error)
{
    REQUIRE(manifest->checkpoint.batch != 0); /* It would be read as no checkpoint. */
    struct buffer contents = {0};
    encode(manifest, &contents);
    struct bytes block = buffer_bytes(&contents);
    /* The files' names are durable before the manifest that lists them can be. */
    bool ok = database->operations->write(database, MANIFEST_DRAFT_FILE, &block, 1, error) &&
              sync_names(database, error) &&
              disk_rename(database->disk, MANIFEST_DRAFT_FILE, DATABASE_FILE, error);
    buffer_free(&contents);
    if (!ok && error->is_out_of_space)
        disk_remove(database->disk, MANIFEST_DRAFT_FILE, &(struct error){0});
    return ok && sync_names(database, error);
}
