#include "server/storage/identity.h"

#include "proto/support/cursor.h"
#include "server/storage/segment.h"

#define MAGIC "LCSTORE\n"
#define DRAFT_FILE IDENTITY_FILE ".new"
#define FILE_SIZE_MAX (16 * KIB)

struct survey {
    bool has_identity, has_log;
};

static void note_file(void *context, const char *name, uint64_t size)
{
    struct survey *survey = context;
    uint64_t first_batch;
    (void)size;
    survey->has_identity |= strcmp(name, IDENTITY_FILE) == 0;
    survey->has_log |= log_segment_parse_name(name, &first_batch);
}

static bool decode(struct bytes file, const char *directory, struct identity *identity,
                   struct error *error)
{
    struct cursor in = cursor_over(file);
    bool is_ours = bytes_equal(cursor_take(&in, strlen(MAGIC)), bytes_of_string(MAGIC));
    uint32_t version = cursor_u32(&in);
    if (is_ours && version > DATA_FORMAT_VERSION)
        return error_set(error,
                         "%s has data format %u, newer than Lightcone %s reads (%d): upgrade it",
                         directory, version, LIGHTCONE_VERSION, DATA_FORMAT_VERSION);
    uint64_t checksum = cursor_u64(&in);
    bool is_sound = is_ours && version > 0 && checksum == bytes_hash(bytes_of(in.at, in.left), 0);
    identity->format = version;
    identity->store_id = cursor_u64(&in);
    identity->backup_id = cursor_u64(&in);
    identity->cluster_id = cursor_u64(&in);
    identity->replica = cursor_u32(&in);
    identity->is_outdated = cursor_u8(&in) != 0;
    if (is_sound && membership_unpack(cursor_sized(&in), &identity->members) && !in.failed)
        return true;
    return error_set(error, "%s/" IDENTITY_FILE " is damaged. " DAMAGE_ADVICE, directory);
}

bool identity_load(struct disk *disk, struct identity *identity, struct error *error)
{
    *identity = (struct identity){0};
    struct survey survey = {0};
    if (!disk_list(disk, note_file, &survey, error)) return false;
    if (!survey.has_identity)
        return !survey.has_log ||
               error_set(error, "%s/" IDENTITY_FILE " is missing. " DAMAGE_ADVICE, disk->path);

    struct buffer contents = {0};
    struct disk_file *file = disk_open(disk, IDENTITY_FILE, DISK_READ, error);
    bool ok = file != NULL && disk_read(file, 0, FILE_SIZE_MAX, &contents, error) &&
              decode(buffer_bytes(&contents), disk->path, identity, error);
    disk_close(file);
    buffer_free(&contents);
    return ok;
}

static void encode(const struct identity *identity, struct buffer *out)
{
    struct buffer members = {0};
    membership_pack(&identity->members, &members);
    buffer_put_string(out, MAGIC);
    buffer_put_u32(out, DATA_FORMAT_VERSION);
    buffer_put_u64(out, 0);
    size_t body = out->size;
    buffer_put_u64(out, identity->store_id);
    buffer_put_u64(out, identity->backup_id);
    buffer_put_u64(out, identity->cluster_id);
    buffer_put_u32(out, identity->replica);
    buffer_put_u8(out, identity->is_outdated);
    buffer_put_sized(out, buffer_bytes(&members));
    store_u64(out->data + body - 8, bytes_hash(bytes_of(out->data + body, out->size - body), 0));
    buffer_free(&members);
}

bool identity_save(struct disk *disk, const struct identity *identity, struct error *error)
{
    struct buffer contents = {0};
    encode(identity, &contents);
    bool ok = disk_replace(disk, IDENTITY_FILE, DRAFT_FILE, buffer_bytes(&contents), error);
    buffer_free(&contents);
    return ok;
}
