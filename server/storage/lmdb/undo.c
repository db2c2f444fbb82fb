/* Taking back a commit of several transactions. LMDB writes no page in place but the meta pages,
 * and a read transaction from before the commit stays open throughout. So a copy of those two pages
 * is all that it takes to return to it, whichever of the later writes reached the disk. */
#include "server/storage/lmdb/internal.h"

#include "proto/support/cursor.h"
#include "server/storage/identity.h"

#define MAGIC "LCUNDO1\n"
#define DRAFT_FILE DATABASE_UNDO_FILE ".new"
#define FILE_SIZE_MAX MIB

bool undo_save(const struct lmdb_database *lmdb, struct error *error)
{
    struct buffer contents = {0};
    buffer_put_string(&contents, MAGIC);
    struct disk_file *database = disk_open(lmdb->directory, DATABASE_FILE, DISK_READ, error);
    bool ok =
        database != NULL && disk_read(database, 0, META_PAGES * lmdb->page_size, &contents, error);
    disk_close(database);
    buffer_put_u64(&contents, bytes_hash(buffer_bytes(&contents), 0));
    ok = ok && disk_replace(lmdb->directory, DATABASE_UNDO_FILE, DRAFT_FILE,
                            buffer_bytes(&contents), error);
    buffer_free(&contents);
    return ok;
}

bool undo_discard(const struct lmdb_database *lmdb, struct error *error)
{
    return disk_remove(lmdb->directory, DATABASE_UNDO_FILE, error) &&
           disk_sync_names(lmdb->directory, error);
}

static bool restore_pages(const struct lmdb_database *lmdb, struct bytes file, struct error *error)
{
    struct bytes body = bytes_of(file.data, file.size - min_u64(file.size, 8));
    if (!bytes_start_with(body, bytes_of_string(MAGIC)) ||
        load_u64(body.data + body.size) != bytes_hash(body, 0))
        return error_set(error, "%s/" DATABASE_UNDO_FILE " is damaged. " DAMAGE_ADVICE,
                         lmdb->directory->path);
    struct bytes pages = bytes_of(body.data + strlen(MAGIC), body.size - strlen(MAGIC));
    struct disk_file *database = disk_open(lmdb->directory, DATABASE_FILE, DISK_UPDATE, error);
    bool ok =
        database != NULL && disk_write(database, 0, pages, error) && disk_sync(database, error);
    disk_close(database);
    return ok;
}

static void note_undo_file(void *is_there, const char *name, uint64_t size)
{
    (void)size;
    *(bool *)is_there |= strcmp(name, DATABASE_UNDO_FILE) == 0;
}

bool undo_recover(const struct lmdb_database *lmdb, struct error *error)
{
    bool is_there = false;
    if (!disk_list(lmdb->directory, note_undo_file, &is_there, error)) return false;
    if (!is_there) return true;

    struct buffer contents = {0};
    struct disk_file *file = disk_open(lmdb->directory, DATABASE_UNDO_FILE, DISK_READ, error);
    bool ok = file != NULL && disk_read(file, 0, FILE_SIZE_MAX, &contents, error) &&
              restore_pages(lmdb, buffer_bytes(&contents), error);
    disk_close(file);
    buffer_free(&contents);
    return ok && undo_discard(lmdb, error);
}
