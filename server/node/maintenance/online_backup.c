#include "server/node/maintenance/online_backup.h"

#include "server/storage/backup.h"

#include <stdlib.h>

/* Between two requests. An open dump keeps dead records on the disk. */
#define CLIENT_TIMEOUT_ELECTIONS 60

struct online_backup {
    struct runtime *runtime;
    struct cores *cores;
    struct persistence *persistence;
    struct clients *clients;

    enum { BACKUP_NONE, BACKUP_CATCHING_UP, BACKUP_CAUGHT_UP, BACKUP_STREAMING } stage;
    uint64_t origin, asked_ms;
    uint64_t read_sequence;
    bool is_reading, has_read;
    uint64_t anti_entropy_generation;
    struct backup_writer writer;
    uint64_t offset;
};

struct online_backup *online_backup_open(struct runtime *runtime, struct cores *cores,
                                         struct persistence *persistence, struct clients *clients)
{
    struct online_backup *backup = allocate_zeroed(1, sizeof *backup);
    backup->runtime = runtime;
    backup->cores = cores;
    backup->persistence = persistence;
    backup->clients = clients;
    return backup;
}

static void begin(struct online_backup *backup, uint64_t origin)
{
    backup->stage = BACKUP_CATCHING_UP;
    backup->origin = origin;
    backup->read_sequence++; /* A read for an earlier backup is too old. */
    backup->is_reading = backup->has_read = false;
    backup->anti_entropy_generation = registers_refresh(&backup->cores->registers);
    backup->writer = (struct backup_writer){0};
    backup->offset = 0;
}

static void end(struct online_backup *backup)
{
    dump_close(&backup->writer.dump);
    backup->stage = BACKUP_NONE;
}

void online_backup_close(struct online_backup *backup)
{
    end(backup);
    free(backup);
}

void online_backup_read_done(struct online_backup *backup, const struct caller *caller,
                             const Reply *reply)
{
    if (caller->sequence != backup->read_sequence) return;
    backup->is_reading = false;
    backup->has_read = outcome_is_result(reply->outcome);
}

static void catch_up(struct online_backup *backup)
{
    struct cores *cores = backup->cores;
    if (!backup->has_read && !backup->is_reading) {
        Request read = REQUEST__INIT;
        read.key = field_of_bytes(bytes_of_string("any key"));
        Lease first = LEASE__INIT;
        if (backup->runtime->core.keyspace->revisions->is_importing) { /* It shuts a get out. */
            read.action = ACTION__LEASE_LIST;
            read.lease = &first;
        }
        backup->is_reading = true;
        raft_store_submit(
            &cores->raft_store,
            &(struct caller){.origin = ORIGIN_NODE, .sequence = ++backup->read_sequence}, &read);
    }
    if (backup->has_read && registers_are_fresh(&cores->registers, backup->anti_entropy_generation))
        backup->stage = BACKUP_CAUGHT_UP;
}

void online_backup_tick(struct online_backup *backup)
{
    if (backup->stage == BACKUP_NONE) return;
    uint64_t idle_ms = runtime_now_ms(backup->runtime) - backup->asked_ms;
    if (clients_find(backup->clients, backup->origin) == NULL ||
        idle_ms > runtime_elections_ms(backup->runtime, CLIENT_TIMEOUT_ELECTIONS)) {
        end(backup);
    } else if (backup->stage == BACKUP_CATCHING_UP) {
        catch_up(backup);
    }
}

static Outcome check_request(const struct online_backup *backup, uint64_t origin, uint64_t offset,
                             struct error *why)
{
    uint32_t self = backup->runtime->core.self;
    if (backup->stage != BACKUP_NONE && backup->origin != origin) {
        error_set(why, "replica %u is serving another backup", self);
        return OUTCOME__UNAVAILABLE;
    }
    if (backup->stage == BACKUP_NONE &&
        !membership_is_voter(&backup->cores->raft.applied_members, self)) {
        error_set(why, "replica %u is a learner, and holds no registers: ask a voter", self);
        return OUTCOME__UNAVAILABLE;
    }
    if (backup->stage != BACKUP_STREAMING && (raft_is_left_behind(&backup->cores->raft) ||
                                              registers_lack_room(&backup->cores->registers))) {
        error_set(why, "replica %u lacks writes that its disk has no room for: ask another", self);
        return OUTCOME__UNAVAILABLE;
    }
    if (offset != (backup->stage == BACKUP_NONE ? 0 : backup->offset)) {
        error_set(why, "the backup was interrupted: take it again");
        return OUTCOME__INVALID;
    }
    return OUTCOME__OK;
}

static Outcome read_on(struct online_backup *backup, uint64_t cluster_id, struct buffer *data,
                       struct error *why)
{
    struct runtime *runtime = backup->runtime;
    if (backup->stage == BACKUP_CATCHING_UP ||
        (backup->stage == BACKUP_CAUGHT_UP && backup->cores->raft.is_mid_entry)) {
        error_set(why, "replica %u is catching up with a majority first", runtime->core.self);
        return OUTCOME__BUSY;
    }
    if (backup->stage == BACKUP_CAUGHT_UP) {
        backup->stage = BACKUP_STREAMING;
        persistence_open_dump(backup->persistence, &backup->writer.dump, DUMP_STORES);
        backup_begin(&backup->writer, cluster_id, runtime->core.wall_us, data);
    } else if (!backup_continue(&backup->writer, config_chunk_size(&runtime->config), data, why)) {
        runtime_fail(runtime, why);
        return OUTCOME__UNKNOWN;
    }
    backup->offset += data->size;
    if (backup->writer.is_done) end(backup);
    return OUTCOME__OK;
}

void online_backup_serve(struct online_backup *backup, struct client *client, uint64_t cluster_id,
                         const AdminRequest *request)
{
    struct buffer data = {0};
    struct error why = {0};
    AdminReply reply = ADMIN_REPLY__INIT;
    reply.sequence = request->sequence;
    reply.outcome = check_request(backup, client->origin, request->offset, &why);
    if (reply.outcome == OUTCOME__OK) {
        if (backup->stage == BACKUP_NONE) begin(backup, client->origin);
        backup->asked_ms = runtime_now_ms(backup->runtime);
        reply.outcome = read_on(backup, cluster_id, &data, &why);
    }
    reply.message = why.message;
    reply.data = field_of_bytes(buffer_bytes(&data));
    reply.more = backup->stage != BACKUP_NONE;
    client->events->admin_reply(client, &reply);
    buffer_free(&data);
}
