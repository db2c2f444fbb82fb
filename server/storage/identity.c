#include "server/storage/identity.h"

#include "proto/support/cursor.h"
#include "server/storage/halt.h"
#include "server/storage/segment.h"

#define MAGIC "LCSTORE\n"
#define DRAFT_FILE IDENTITY_FILE ".new"
#define FILE_SIZE_MAX (16 * KIB)
#define STATE_FILE_PREFIX "state-"

/* Each of these files comes only after the identity, but for the state's in a restore. */
struct survey {
    bool has_identity, has_served, has_state;
};

static void note_file(void *context, const char *name, uint64_t size)
{
    struct survey *survey = context;
    uint64_t first_batch;
    (void)size;
    survey->has_identity |= strcmp(name, IDENTITY_FILE) == 0;
    survey->has_served |= log_segment_parse_name(name, &first_batch) ||
                          strcmp(name, LOG_SPARE_FILE) == 0 || strcmp(name, HALT_FILE) == 0;
    survey->has_state |= strncmp(name, STATE_FILE_PREFIX, strlen(STATE_FILE_PREFIX)) == 0;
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

static bool read_file(struct disk *disk, struct identity *identity, struct error *error)
{
    struct buffer contents = {0};
    struct disk_file *file = disk_open(disk, IDENTITY_FILE, DISK_READ, error);
    bool ok = file != NULL && disk_read(file, 0, FILE_SIZE_MAX, &contents, error) &&
              decode(buffer_bytes(&contents), disk->path, identity, error);
    disk_close(file);
    buffer_free(&contents);
    return ok;
}

/* All zeroes if there is no file. */
static bool survey_and_read(struct disk *disk, struct survey *survey, struct identity *identity,
                            struct error *error)
{
    *identity = (struct identity){0};
    *survey = (struct survey){0};
    if (!disk_list(disk, note_file, survey, error)) return false;
    if (!survey->has_identity)
        return !survey->has_served ||
               error_set(error, "%s/" IDENTITY_FILE " is missing. " DAMAGE_ADVICE, disk->path);
    return read_file(disk, identity, error) && (identity->store_id != 0 || !survey->has_served ||
                                                identity_report_stale(disk->path, error));
}

bool identity_load(struct disk *disk, struct identity *identity, struct error *error)
{
    struct survey survey;
    return survey_and_read(disk, &survey, identity, error) &&
           (survey.has_identity || !survey.has_state ||
            identity_report_orphaned_state(disk->path, error));
}

bool identity_report_stale(const char *directory, struct error *error)
{
    return error_set(error,
                     "%s/" IDENTITY_FILE " is from before this replica entered its cluster, and "
                     "the log beside it is from after. " DAMAGE_ADVICE,
                     directory);
}

bool identity_report_orphaned_state(const char *directory, struct error *error)
{
    return error_set(error,
                     "%s has a database and no " IDENTITY_FILE " file: if a restore was "
                     "interrupted, empty the directory and restore again",
                     directory);
}

/* The ids are set in three steps, by a restore, the first start and the cluster, and each for good.
 */
static bool succeeds(const struct identity *next, const struct identity *stored)
{
    return next->backup_id == stored->backup_id &&
           (stored->store_id == 0 || next->store_id == stored->store_id) &&
           (stored->cluster_id == 0 ||
            (next->cluster_id == stored->cluster_id && next->replica == stored->replica)) &&
           (next->is_outdated || !stored->is_outdated);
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
    struct survey survey;
    struct identity stored;
    if (!survey_and_read(disk, &survey, &stored, error)) return false;
    if (survey.has_identity && !succeeds(identity, &stored))
        return error_set(error, "%s/" IDENTITY_FILE " is another replica's, and is left as it is",
                         disk->path);
    struct buffer contents = {0};
    encode(identity, &contents);
    bool ok = disk_replace(disk, IDENTITY_FILE, DRAFT_FILE, buffer_bytes(&contents), error);
    buffer_free(&contents);
    return ok;
}
