/* Reading the database of a directory of format 2, once, to migrate it. It has eight named
 * databases, "0" to "7".
 *
 * A crash in a large checkpoint left that format with an undo file, and the database's start is
 * then in the undo file and nowhere else. Putting those bytes back is part of reading format 2. The
 * database is then opened without its lock file, whose transaction id could lead LMDB to the wrong
 * root if another process has kept it open. */
#include "proto/support/cursor.h"
#include "server/storage/identity.h"
#include "server/storage/lmdb/internal.h"

#define UNDO_FILE "state.undo"
#define UNDO_MAGIC "LCUNDO1\n"
#define UNDO_SIZE_MAX MIB

static bool put_back(struct database *database, struct bytes undo, struct error *error)
{
    struct bytes body = bytes_of(undo.data, undo.size - min_u64(undo.size, 8));
    if (!bytes_start_with(body, bytes_of_string(UNDO_MAGIC)) ||
        load_u64(body.data + body.size) != bytes_hash(body, 0))
        return database_report_damage(database, UNDO_FILE, "its checksum is wrong", error);
    struct bytes start = bytes_of(body.data + strlen(UNDO_MAGIC), body.size - strlen(UNDO_MAGIC));
    struct disk_file *file = disk_open(database->disk, DATABASE_FILE, DISK_UPDATE, error);
    bool ok = file != NULL && disk_write(file, 0, start, error) && disk_sync(file, error);
    disk_close(file);
    return ok;
}

static void note_undo_file(void *is_there, const char *name, uint64_t size)
{
    (void)size;
    *(bool *)is_there |= strcmp(name, UNDO_FILE) == 0;
}

/* The undo file is gone for good before a manifest can take the database's name. */
static bool finish_undo(struct database *database, struct error *error)
{
    struct disk *disk = database->disk;
    bool is_there = false;
    if (!disk_list(disk, note_undo_file, &is_there, error)) return false;
    if (!is_there) return true;
    struct buffer undo = {0};
    struct disk_file *file = disk_open(disk, UNDO_FILE, DISK_READ, error);
    bool ok = file != NULL && disk_read(file, 0, UNDO_SIZE_MAX, &undo, error) &&
              put_back(database, buffer_bytes(&undo), error);
    disk_close(file);
    buffer_free(&undo);
    return ok && disk_remove(disk, UNDO_FILE, error) && disk_sync_names(disk, error);
}

static int open_space(const struct reader *reader, unsigned space, MDB_dbi *dbi)
{
    const char name[] = {(char)('0' + space), '\0'};
    lmdb_enter(reader->path.text);
    int rc = mdb_dbi_open(reader->txn, name, 0, dbi);
    lmdb_leave();
    return rc;
}

struct walk {
    const struct reader *reader;
    struct mapping *mapping;
    row_visitor *visit;
    void *context;
};

/* A damaged page can end a walk early or lead it round, so the keys must rise, and must come to
 * the count that LMDB keeps. */
static bool walk_space(const struct walk *walk, unsigned space, struct error *error)
{
    const struct reader *reader = walk->reader;
    MDB_dbi dbi;
    MDB_stat stat = {0};
    MDB_cursor *cursor = NULL;
    int rc = open_space(reader, space, &dbi);
    lmdb_enter(reader->path.text);
    if (rc == 0) rc = mdb_stat(reader->txn, dbi, &stat);
    if (rc == 0) rc = mdb_cursor_open(reader->txn, dbi, &cursor);
    lmdb_leave();
    if (rc != 0) return reader_fail(reader, rc, error);

    bool ok = true;
    size_t count = 0;
    for (MDB_val key, value, previous = {0}; ok && rc == 0; previous = key) {
        lmdb_enter(reader->path.text);
        rc = mdb_cursor_get(cursor, &key, &value, MDB_NEXT);
        if (rc == 0 && bytes_compare(as_bytes(key), as_bytes(previous)) <= 0) rc = MDB_CORRUPTED;
        lmdb_leave();
        if (rc != 0) break;
        mapping_note(walk->mapping, key);
        mapping_note(walk->mapping, value);
        ok = walk->visit(walk->context, space, as_bytes(key), as_bytes(value), error);
        count++;
    }
    mdb_cursor_close(cursor);
    if (rc == MDB_NOTFOUND) rc = count == stat.ms_entries ? 0 : MDB_CORRUPTED;
    return ok && (rc == 0 || reader_fail(reader, rc, error));
}

static bool walk_spaces(const struct reader *reader, bool *is_format_2, row_visitor *visit,
                        void *context, struct error *error)
{
    MDB_envinfo info = {0};
    MDB_dbi dbi;
    mdb_env_info(reader->env, &info);
    int rc = open_space(reader, 0, &dbi);
    /* A first start may have died before it made the spaces. */
    *is_format_2 = rc != MDB_NOTFOUND || info.me_last_txnid == 0;
    if (rc == MDB_NOTFOUND) return true;

    struct walk walk = {reader, mapping_open(reader->path.text), visit, context};
    bool ok = true;
    for (unsigned space = FORMAT_2_SPACES; ok && space-- > 0;) ok = walk_space(&walk, space, error);
    mapping_close(walk.mapping);
    return ok;
}

bool lmdb_read_format_2(struct database *database, bool *is_format_2, row_visitor *visit,
                        void *context, struct error *error)
{
    if (!finish_undo(database, error)) return false;
    struct reader reader;
    bool ok = reader_open(&reader, database, DATABASE_FILE, error) &&
              walk_spaces(&reader, is_format_2, visit, context, error);
    reader_close(&reader);
    return ok;
}
