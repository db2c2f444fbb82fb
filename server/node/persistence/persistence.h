/* A replica's durable state: the write-ahead log, and checkpoints of the keyspace in the database.
 *
 * Whatever the cores save goes into the log's open batch, and one batch is synced at a time. A
 * checkpoint is committed only after the batch that it names, so the database is never ahead of
 * the log. A segment of the log goes only once a checkpoint covers it. Starting again is therefore
 * the checkpoint, and the log on top of it. */
#pragma once

#include "server/node/runtime/cores.h"
#include "server/node/runtime/runtime.h"
#include "server/storage/dump.h"
#include "server/storage/staging.h"
#include "server/storage/wal.h"

struct persistence;

struct persistence_events {
    /* Recovery has found the database and the log sound, and is about to write. */
    bool (*accepted)(void *owner, struct error *error);
    /* Called before the cores hear of it, and not after the node has hung up. */
    void (*synced)(void *owner, uint64_t batch);
    /* A checkpoint has been committed. If it was a snapshot, the keyspace now shows that. */
    void (*checkpointed)(void *owner);
};

/* Gives the cores their keyspace. It reads nothing yet. */
struct persistence *persistence_open(struct runtime *runtime, struct cores *cores,
                                     const struct persistence_events *events, void *owner);
void persistence_close(struct persistence *persistence);

/* Before recovery. A migration writes and removes files, so a database that needs one is first held
 * against the log. It blocks, and writes nothing. */
bool persistence_check_migration(struct runtime *runtime, uint64_t store_id, bool is_member,
                                 struct error *error);

/* Recovery, in three steps that block: the database; the log, which begins a new incarnation; and,
 * once the replica is in a cluster, the cores, with all that is known to be committed applied.
 * `first_members` count unless the checkpoint has later ones. */
bool persistence_recover_database(struct persistence *persistence, enum state_mode mode,
                                  struct error *error);
bool persistence_recover_log(struct persistence *persistence, uint64_t store_id, bool is_member,
                             struct error *error);
bool persistence_recover_cores(struct persistence *persistence,
                               const struct membership *first_members, struct error *error);

/* For a stopped replica, in place of the second step. It writes nothing, and has the third step
 * apply the whole log, committed or not. `committed` is how far it was known to be committed. */
bool persistence_salvage_log(struct persistence *persistence, uint64_t store_id,
                             uint64_t *committed, struct error *error);

/* For reading only. */
const struct wal *persistence_log(const struct persistence *persistence);
const struct state *persistence_state(const struct persistence *persistence);
/* As recovered from the log, with the present incarnation. */
const struct batch_trailer *persistence_recovered(const struct persistence *persistence);

/* The cores' effects: see `struct core_port`. */
uint64_t persistence_save_hard_state(struct persistence *persistence);
uint64_t persistence_save_entry(struct persistence *persistence, uint64_t index,
                                const struct log_entry *entry);
uint64_t persistence_save_register(struct persistence *persistence, Store store, struct bytes key,
                                   const struct cell *cell);
void persistence_load_entries(struct persistence *persistence, uint64_t first, uint64_t last);

/* Hands the open batch to its worker, if something waits for it and the worker is idle. */
void persistence_write_log(struct persistence *persistence);

/* Whether a batch waits because the volume is full. Nothing is lost, and each tick may retry it. */
bool persistence_log_lacks_room(const struct persistence *persistence);
void persistence_retry_log(struct persistence *persistence);

/* Takes the next step towards the log's size: see compaction.c. Followers still want the entries
 * after `needed_after`, which counts up to a limit. */
void persistence_compact_log(struct persistence *persistence, uint64_t needed_after);

/* Scales the log down, if need be, to fit so many bytes. UINT64_MAX leaves it to the settings. */
void persistence_limit_log(struct persistence *persistence, uint64_t budget);

/* By how much the log's files may still grow before it holds writes back. */
uint64_t persistence_log_growth(const struct persistence *persistence);

/* Tells the cores whether storage is congested or full. */
void persistence_update_backpressure(struct persistence *persistence);

/* Until a checkpoint has taken them, nothing more is applied and no write is admitted. */
bool persistence_changes_are_full(const struct persistence *persistence);

/* Syncs what is left, for a clean stop. It blocks. */
bool persistence_finish(struct persistence *persistence, struct error *error);

/* One checkpoint is under way at a time. It is begun, of the state as applied or of a staged
 * snapshot, which it takes over. Advancing, at every turn, also does the steps of reclaim. */
bool persistence_is_checkpointing(const struct persistence *persistence);
bool persistence_checkpoint_is_due(const struct persistence *persistence);
void persistence_begin_checkpoint(struct persistence *persistence);
void persistence_begin_install(struct persistence *persistence, const struct checkpoint *snapshot,
                               struct staging *staging);
void persistence_advance_checkpoint(struct persistence *persistence);
void persistence_tick_state(struct persistence *persistence);

/* The one under way has found the disk full. It is tried again until it fits. */
bool persistence_checkpoint_lacks_room(const struct persistence *persistence);

/* The free disk space that the state may use. Where that `is_short`, reclaim takes files with
 * little to gain too, and checkpoints follow at once so that they go. */
void persistence_set_room(struct persistence *persistence, uint64_t room, bool is_short);

/* Of the state as applied at this moment. It needs no checkpoint. */
void persistence_open_dump(struct persistence *persistence, struct dump *dump,
                           enum dump_scope scope);
struct staging *persistence_open_staging(struct persistence *persistence);

/* Makes a checkpoint due. Once `persistence_has_checkpointed` says so for the number that this
 * returns, the database holds all that the keyspace holds now. */
uint64_t persistence_request_checkpoint(struct persistence *persistence);
bool persistence_has_checkpointed(const struct persistence *persistence, uint64_t number);

/* Records that the log goes on after a snapshot's last entry. */
void persistence_reset_log(struct persistence *persistence, uint64_t index, uint64_t term);
