/* Serving a backup. The replica first makes sure that it holds every write acknowledged so far: by
 * a linearizable read on raft, and a sweep of the registers. Then it streams a checkpoint. */
#include "server/node/internal.h"

/* In election timeouts, between two requests. */
#define CLIENT_PATIENCE 60

static void end_backup(struct backup *backup)
{
    dump_close(&backup->writer.dump);
    backup->stage = BACKUP_NONE;
}

void backup_read_done(struct node *node, const struct caller *caller, const Reply *reply)
{
    struct backup *backup = &node->backup;
    if (caller->sequence != backup->read_sequence) return;
    backup->is_reading = false;
    backup->has_read = outcome_is_result(reply->outcome);
}

bool backup_wants_checkpoint(const struct node *node)
{
    return node->backup.stage == BACKUP_CHECKPOINTING &&
           node->persistence.checkpoints_begun < node->backup.checkpoint_number;
}

void backup_tick(struct node *node)
{
    struct backup *backup = &node->backup;
    if (backup->stage == BACKUP_NONE) return;
    if (id_map_get(&node->links_by_id, backup->origin, 0) == NULL ||
        node->core.now_ms - backup->asked_ms >
            CLIENT_PATIENCE * node->config.core.election_timeout_ms) {
        end_backup(backup);
        return;
    }
    if (backup->stage != BACKUP_CATCHING_UP) return;
    if (!backup->has_read && !backup->is_reading) {
        Request read = REQUEST__INIT;
        read.key = field_of_bytes(bytes_of_string("any key"));
        backup->is_reading = true;
        raft_store_submit(
            &node->raft_store,
            &(struct caller){.origin = ORIGIN_NODE, .sequence = ++backup->read_sequence}, &read);
    }
    if (backup->has_read && registers_are_fresh(&node->registers, backup->registers_ticket)) {
        backup->stage = BACKUP_CHECKPOINTING;
        backup->checkpoint_number = node->persistence.checkpoints_begun + 1;
    }
}

static bool read_on(struct node *node, struct buffer *data, struct error *error)
{
    struct backup *backup = &node->backup;
    if (backup->stage == BACKUP_STREAMING)
        return backup_continue(&backup->writer, node_chunk_size(node), data, error);
    backup->stage = BACKUP_STREAMING;
    return backup_begin(&backup->writer, node->host->database, node->identity.cluster_id,
                        node->core.wall_us, data, error);
}

static Outcome serve(struct link *link, uint64_t offset, struct buffer *data, struct error *why)
{
    struct node *node = link->node;
    struct backup *backup = &node->backup;
    if (backup->stage != BACKUP_NONE && backup->origin != link->id) {
        error_set(why, "replica %u is serving another backup", node->core.self);
        return OUTCOME__UNAVAILABLE;
    }
    if (backup->stage == BACKUP_NONE &&
        !membership_is_voter(&node->raft.applied_members, node->core.self)) {
        error_set(why, "replica %u is a learner, and holds no registers: ask a voter",
                  node->core.self);
        return OUTCOME__UNAVAILABLE;
    }
    if (offset != (backup->stage == BACKUP_NONE ? 0 : backup->offset)) {
        error_set(why, "the backup was interrupted: take it again");
        return OUTCOME__INVALID;
    }
    if (backup->stage == BACKUP_NONE)
        *backup = (struct backup){
            .stage = BACKUP_CATCHING_UP,
            .origin = link->id,
            .read_sequence = backup->read_sequence + 1,
            .registers_ticket = registers_refresh(&node->registers),
        };
    backup->asked_ms = node->core.now_ms;

    if (backup->stage == BACKUP_CATCHING_UP ||
        node->core.stats[STAT_CHECKPOINT] < backup->checkpoint_number) {
        error_set(why, "replica %u is catching up with a majority first", node->core.self);
        return OUTCOME__BUSY;
    }
    if (!read_on(node, data, why)) {
        node_fail(node, why);
        return OUTCOME__UNKNOWN;
    }
    backup->offset += data->size;
    if (backup->writer.is_done) end_backup(backup);
    return OUTCOME__OK;
}

void backup_receive(struct link *link, const AdminRequest *request)
{
    struct buffer data = {0};
    struct error why = {""};
    AdminReply reply = ADMIN_REPLY__INIT;
    reply.sequence = request->sequence;
    reply.outcome = serve(link, request->offset, &data, &why);
    reply.message = why.message;
    reply.data = field_of_bytes(buffer_bytes(&data));
    reply.more = link->node->backup.stage != BACKUP_NONE;
    admin_reply(link, &reply);
    buffer_free(&data);
}
