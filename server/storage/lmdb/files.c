/* A list of blocks as an LMDB database: each block is a value, under its position as an eight-byte
 * key, and is added with MDB_APPEND. LMDB then starts a new page instead of splitting a full one,
 * and all branch nodes are alike. So nothing that users write can make it fail.
 *
 * A file has one writer, and no reader until that is done. So it needs none of LMDB's locks. */
#include "proto/support/cursor.h"
#include "proto/support/system_disk.h"
#include "server/storage/identity.h"
#include "server/storage/lmdb/internal.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define OPEN_FLAGS (MDB_NOSUBDIR | MDB_NOLOCK)
#define KEY_SIZE 8

/* LMDB holds a transaction's pages in memory, so a file is written in several. */
#define TRANSACTION_SIZE_FULL (2 * MIB)

/* Syncing as it goes keeps one long sync from holding up the log, which shares the disk. */
#define TRANSACTIONS_PER_SYNC 8

/* LMDB takes the system's page size, up to this. */
#define PAGE_SIZE_MAX (32 * KIB)

struct lmdb_database {
    struct database database;
    struct lmdb_path path;
};

struct lmdb_file {
    struct database_file file;
    struct reader reader;
    struct mapping *mapping;
    struct bytes *blocks;
};

static struct lmdb_path path_of(const struct database *database, const char *name)
{
    struct lmdb_path path;
    snprintf(path.text, sizeof path.text, "%s/%s", database->disk->path, name);
    return path;
}

/* Big-endian, so that they sort. */
static MDB_val key_for(uint64_t position, uint8_t key[KEY_SIZE])
{
    store_u64(key, __builtin_bswap64(position));
    return (MDB_val){KEY_SIZE, key};
}

/* Writes blocks from `*next` on, which it advances. */
static int transact(MDB_env *env, const struct bytes *blocks, size_t count, size_t *next)
{
    MDB_txn *txn = NULL;
    MDB_dbi dbi;
    int rc = mdb_txn_begin(env, NULL, 0, &txn);
    if (rc == 0) rc = mdb_dbi_open(txn, NULL, 0, &dbi);
    for (size_t size = 0; rc == 0 && *next < count && size < TRANSACTION_SIZE_FULL; ++*next) {
        uint8_t key_bytes[KEY_SIZE];
        MDB_val key = key_for(*next, key_bytes);
        MDB_val value = {blocks[*next].size, (void *)blocks[*next].data};
        size += value.mv_size;
        rc = mdb_put(txn, dbi, &key, &value, MDB_APPEND);
    }
    if (rc != 0) {
        if (txn != NULL) mdb_txn_abort(txn);
        return rc;
    }
    /* LMDB calls a short write EIO. That is a full disk, and unlike a real EIO it sets no errno. */
    errno = 0;
    rc = mdb_txn_commit(txn);
    return rc == EIO && errno == 0 ? ENOSPC : rc;
}

static bool fail_to_write(const char *action, const char *path, int rc, struct error *error)
{
    error_set(error, "%s %s: %s", action, path, mdb_strerror(rc));
    return false;
}

static bool write_blocks(struct database *database, const char *path, MDB_env *env,
                         const struct bytes *blocks, size_t count, struct error *error)
{
    size_t map_size = 4 * MIB; /* Address space only. */
    for (size_t i = 0; i < count; i++) map_size += 2 * blocks[i].size + 2 * PAGE_SIZE_MAX;
    int rc = mdb_env_set_mapsize(env, map_size / MIB * MIB);
    if (rc == 0) rc = mdb_env_open(env, path, OPEN_FLAGS | MDB_NOSYNC, 0600);
    for (size_t next = 0, done = 1; rc == 0 && next < count; done++) {
        rc = transact(env, blocks, count, &next);
        atomic_fetch_add_explicit(&database->steps, 1, memory_order_relaxed);
        if (rc != 0 || (next < count && done % TRANSACTIONS_PER_SYNC != 0)) continue;
        rc = mdb_env_sync(env, 1);
        if (rc != 0) return fail_to_write("sync", path, rc, error);
    }
    if (rc == 0) return true;
    fail_to_write("write", path, rc, error);
    error->is_out_of_space = rc == ENOSPC || rc == EDQUOT;
    return false;
}

static bool write_file(struct database *database, const char *name, const struct bytes *blocks,
                       size_t count, struct error *error)
{
    REQUIRE(count > 0);
    struct lmdb_path path = path_of(database, name);
    /* LMDB would add to what a crash has left. */
    if (unlink(path.text) != 0 && errno != ENOENT)
        return error_from_errno(error, "remove %s", path.text);
    MDB_env *env;
    int rc = mdb_env_create(&env);
    if (rc != 0) return fail_to_write("write", path.text, rc, error);
    bool ok = write_blocks(database, path.text, env, blocks, count, error);
    mdb_env_close(env);
    return ok;
}

bool reader_fail(const struct reader *reader, int rc, struct error *error)
{
    /* LMDB's own codes are negative. An absurd size in the file is what makes an argument invalid.
     */
    if (rc < 0 || rc == EINVAL)
        return error_set(error, "%s is damaged (%s). " DAMAGE_ADVICE, reader->path.text,
                         mdb_strerror(rc));
    return error_set(error, "read %s: %s", reader->path.text, mdb_strerror(rc));
}

/* LMDB 1.0 has a longer page header, so 0.9 does not get as far as its version and calls the file
 * invalid. Only for the wording of that refusal, this looks for the signature as file(1) would. */
static bool has_later_signature(const struct database *database, const char *name)
{
    const uint32_t signature = 0xBEEFC0DE;
    const size_t offset = 2 * sizeof(size_t) + 8;
    struct buffer start = {0};
    struct error ignored;
    struct disk_file *file = disk_open(database->disk, name, DISK_READ, &ignored);
    bool has_it = file != NULL && disk_read(file, offset, sizeof signature, &start, &ignored) &&
                  bytes_equal(buffer_bytes(&start), bytes_of(&signature, sizeof signature));
    disk_close(file);
    buffer_free(&start);
    return has_it;
}

bool reader_open(struct reader *reader, const struct database *database, const char *name,
                 struct error *error)
{
    *reader = (struct reader){.path = path_of(database, name)};
    lmdb_enter(reader->path.text);
    int rc = mdb_env_create(&reader->env);
    if (rc == 0) rc = mdb_env_set_assert(reader->env, lmdb_on_assertion);
    if (rc == 0) rc = mdb_env_set_maxdbs(reader->env, FORMAT_2_SPACES);
    if (rc == 0) rc = mdb_env_set_mapsize(reader->env, PAGE_SIZE_MAX); /* LMDB raises it to fit. */
    if (rc == 0) rc = mdb_env_open(reader->env, reader->path.text, OPEN_FLAGS | MDB_RDONLY, 0);
    if (rc == 0) rc = mdb_txn_begin(reader->env, NULL, MDB_RDONLY, &reader->txn);
    lmdb_leave();
    if (rc == MDB_VERSION_MISMATCH || (rc == MDB_INVALID && has_later_signature(database, name)))
        return error_set(error,
                         "%s was written by a later LMDB, whose format this program's (%s) does "
                         "not read: run a kv-server that is built with that LMDB",
                         reader->path.text, mdb_version(NULL, NULL, NULL));
    return rc == 0 || reader_fail(reader, rc, error);
}

void reader_close(struct reader *reader)
{
    if (reader->txn != NULL) mdb_txn_abort(reader->txn);
    if (reader->env != NULL) mdb_env_close(reader->env);
}

/* The values stay valid for as long as the transaction is open. */
static int find_blocks(struct lmdb_file *file)
{
    const struct reader *reader = &file->reader;
    MDB_dbi dbi;
    lmdb_enter(reader->path.text);
    int rc = mdb_dbi_open(reader->txn, NULL, 0, &dbi);
    lmdb_leave();
    for (size_t count = 0, capacity = 0; rc == 0;) {
        uint8_t key_bytes[KEY_SIZE];
        MDB_val key = key_for(count, key_bytes);
        MDB_val value;
        lmdb_enter(reader->path.text);
        rc = mdb_get(reader->txn, dbi, &key, &value);
        lmdb_leave();
        if (rc != 0) return rc == MDB_NOTFOUND ? 0 : rc;
        mapping_note(file->mapping, value);
        file->blocks = array_reserve(file->blocks, &capacity, count + 1, sizeof *file->blocks);
        file->blocks[count++] = as_bytes(value);
        file->file = (struct database_file){file->blocks, count};
    }
    return rc;
}

static void close_file(struct database_file *handle)
{
    struct lmdb_file *file = CONTAINER_OF(handle, struct lmdb_file, file);
    mapping_close(file->mapping);
    reader_close(&file->reader);
    free(file->blocks);
    free(file);
}

static struct database_file *open_file(struct database *database, const char *name,
                                       struct error *error)
{
    struct lmdb_file *file = allocate_zeroed(1, sizeof *file);
    if (reader_open(&file->reader, database, name, error)) {
        file->mapping = mapping_open(file->reader.path.text);
        int rc = find_blocks(file);
        if (rc == 0) return &file->file;
        reader_fail(&file->reader, rc, error);
    }
    close_file(&file->file);
    return NULL;
}

struct database *lmdb_database_open(const char *directory, struct error *error)
{
    static const struct database_operations operations = {
        .write = write_file,
        .open = open_file,
        .close = close_file,
        .read_format_2 = lmdb_read_format_2,
    };
    struct disk *disk = system_disk_open(directory, error);
    if (disk == NULL) return NULL;
    struct lmdb_database *lmdb = allocate_zeroed(1, sizeof *lmdb);
    lmdb->database = (struct database){
        .operations = &operations,
        .disk = disk,
        .path = lmdb->path.text,
        .page_size = min_u64((uint64_t)sysconf(_SC_PAGE_SIZE), PAGE_SIZE_MAX),
    };
    lmdb->path = path_of(&lmdb->database, DATABASE_FILE);
    return &lmdb->database;
}

void lmdb_database_close(struct database *database)
{
    if (database == NULL) return;
    system_disk_close(database->disk);
    free(CONTAINER_OF(database, struct lmdb_database, database));
}
