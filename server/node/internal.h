/* The parts of a node. */
#pragma once

#include "proto/support/log.h"
#include "server/core/machine/raft_store.h"
#include "server/core/registers/registers.h"
#include "server/front/fronts.h"
#include "server/node/link.h"
#include "server/storage/backup.h"
#include "server/storage/identity.h"
#include "server/storage/state.h"
#include "server/storage/wal.h"
#include "tracer/record/spool.h"

/* Members of two neighbouring memberships, newer ones that have dialled us, and seeds. */
#define PEERS_MAX (3 * MEMBERS_MAX)

/* The origin of the node's own requests. */
#define ORIGIN_NODE 0

struct outgoing_snapshot {
    struct dump dump;
    uint64_t transfer, number, term;
    uint64_t sent_ms;
};

struct peer {
    bool is_used;
    uint32_t id;            /* 0 for a seed. */
    struct address address; /* Empty if unknown. */
    struct link *link;      /* Past the handshake. */
    struct link *attempt;   /* Our own call to it. */
    uint64_t dial_at_ms, backoff_ms;
    uint64_t boot_id, last_counter;
    uint64_t complaints[2]; /* Hashes of the last ones logged, which are not repeated. */

    /* Messages that wait for a batch. At most two batches are unsynced: this is by parity. */
    struct buffer held[2];
    struct outgoing_snapshot snapshot;
};

struct incoming_snapshot {
    enum { SNAPSHOT_NONE, SNAPSHOT_STAGING, SNAPSHOT_STAGED, SNAPSHOT_INSTALLING } stage;
    uint32_t leader;
    uint64_t transfer, number;
    bool is_last, is_spoilt;
    struct checkpoint checkpoint; /* What installing it commits. */
    struct buffer cells;
    struct job job;
};

struct persistence {
    struct job log_job, load_job, removal_job, checkpoint_job;
    uint64_t log_job_began_ms;
    struct wal_read load;
    bool checkpoint_is_open; /* From freezing to thawing. */
    uint64_t checkpoint_at_ms;
    uint64_t checkpointed_log_size; /* The log's `written_size` when the last one began. */
    uint64_t checkpoints_begun;
};

struct verification {
    uint64_t proposed_id, proposed_term;
    uint64_t awaited_id; /* Its checkpoint is being committed. */
    struct dump dump;
    uint64_t id, hash;
    uint64_t done_id, done_index, done_hash;
};

struct backup {
    enum { BACKUP_NONE, BACKUP_CATCHING_UP, BACKUP_CHECKPOINTING, BACKUP_STREAMING } stage;
    uint64_t origin, asked_ms;
    uint64_t read_sequence;
    bool is_reading, has_read;
    uint64_t registers_ticket, checkpoint_number;
    struct backup_writer writer;
    uint64_t offset;
};

struct node {
    struct host *host;
    struct node_config config;
    struct identity identity;
    uint64_t boot_id;
    struct membership founders; /* Until the cluster forms: who they are, and who has been met. */

    struct wal wal;
    struct state state;
    struct batch_trailer trailer;  /* As recovered, with this incarnation. */
    struct raft_log recovered_log; /* Until Raft takes it. */
    struct persistence persistence;

    bool is_formed; /* The rest of this group exists only then. */
    struct core core;
    struct raft raft;
    struct raft_store raft_store;
    struct registers registers;
    struct recorder recorder;
    struct spool *spool;
    uint64_t effect_counter; /* Of the last event before the latest effect. */
    struct trace_role role;  /* As last recorded. */
    uint64_t followed_index, followed_applied,
        followed_term; /* The memberships that `peers` reflects. */

    struct peer peers[PEERS_MAX];
    struct peer stranger; /* Stands for every replica that is no member, in complaints. */
    struct list links, touched_links, closed_links;
    struct id_map links_by_id;
    uint64_t last_link_id;
    struct arena frame_arena;
    struct annotations received_annotations;
    struct fronts fronts;
    uint64_t commit_heard; /* The highest that any leader has announced. */

    struct incoming_snapshot snapshot;
    struct verification verification;
    struct backup backup;

    bool is_retiring, has_hung_up, has_failed;
    struct error failure;
    uint64_t log_wait_at_ms; /* When to say next what the cluster is waiting for. */
};

/* Of one piece of a snapshot or a backup. */
static inline size_t node_chunk_size(const struct node *node)
{
    return 4 * node->config.core.message_size_max;
}

/* Until a checkpoint has taken them, nothing more is applied and no write is admitted. */
static inline bool node_changes_are_full(const struct node *node)
{
    return state_recent_size(&node->state) >= 2 * node->config.checkpoint_size;
}

static inline uint64_t node_highest_commit(const struct node *node)
{
    return max_u64(node->commit_heard, node->raft.commit_index);
}

/* node.c */
extern const struct core_port node_port;
void node_read_clocks(struct node *node);
void node_fail(struct node *node, const struct error *error);
/* Asked before anything is written or sent: a read may have met damage since last time. */
bool node_must_halt(struct node *node);
void node_start_job(struct node *node, enum lane lane, struct job *job);
void node_write_trace(struct node *node);
Role node_role(const struct node *node);
/* Retires if this committed membership shows that the replica has been removed. */
void node_note_members(struct node *node, const struct membership *members);
/* For fronts. The request is valid; its `client` is set here. */
void node_submit(struct link *link, Request *request);

/* recovery.c */
bool node_begin_serving(struct node *node, struct error *error);
struct batch_trailer node_trailer(const struct node *node);

/* persistence.c */
void persistence_init(struct node *node);
void persistence_assess(struct node *node);
void persistence_load_entries(struct node *node, uint64_t first, uint64_t last);
void persistence_plan(struct node *node);
void persistence_write_log(struct node *node);

/* formation.c */
bool formation_init(struct node *node, struct error *error);
/* Learns from another replica's greeting. The node may form, or fail. */
void formation_meet(struct node *node, const Hello *hello, const struct membership *theirs);
/* A member has shown that this data directory is an old copy. The node fails, now and for good. */
void formation_condemn(struct node *node);
void formation_describe_wait(const struct node *node, struct error *description);
void formation_tick(struct node *node);

/* handshake.c */
extern const struct link_protocol handshake_protocol;
void handshake_greet(struct link *link);

/* peers.c */
struct peer *peer_find(struct node *node, uint32_t id);
/* Finds or adds it. NULL if there is no room. */
struct peer *peer_ensure(struct node *node, uint32_t id, const char *address);
const char *peer_address_of(const struct node *node, const struct member *member);
void peer_complain(struct peer *peer, const char *about, const char *complaint);
void peer_attach(struct peer *peer, struct link *link, const Hello *hello);
void peer_detach(struct link *link, const char *reason);
void peers_follow_members(struct node *node);
void peers_tick(struct node *node);
void peers_free(struct node *node);

/* peer_protocol.c */
extern const struct link_protocol peer_protocol;
void peer_send(struct node *node, uint32_t to, enum frame_field field, unsigned topics,
               const ProtobufCMessage *message, uint64_t after_batch);
void peer_send_raft(void *driver, uint32_t to, const RaftMessage *message, uint64_t after_batch);
void peer_send_register(void *driver, uint32_t to, const RegisterMessage *message,
                        uint64_t after_batch);
void peers_release(struct node *node, uint64_t batch);

/* snapshot.c */
void snapshot_init(struct node *node);
void snapshot_receive(struct node *node, struct peer *peer, const RaftMessage *message);
void snapshot_tick(struct node *node);
/* Whether a staged snapshot is to be installed by the checkpoint that is about to begin. */
bool snapshot_begin_install(struct node *node, struct checkpoint *checkpoint);
void snapshot_finish_install(struct node *node);

/* admin.c */
void admin_receive(struct link *link, const AdminRequest *request);
void admin_receive_relay(struct node *node, uint32_t from, const Relay *relay);
void admin_reply(struct link *link, const AdminReply *reply);
Member **admin_list_members(const struct node *node, struct arena *arena, size_t *count);

/* verification.c */
Outcome verification_request(struct node *node, uint64_t id, struct error *why);
void verification_checkpointed(struct node *node);
void verification_tick(struct node *node);

/* online_backup.c */
void backup_receive(struct link *link, const AdminRequest *request);
void backup_read_done(struct node *node, const struct caller *caller, const Reply *reply);
bool backup_wants_checkpoint(const struct node *node);
void backup_tick(struct node *node);

/* front/native.c */
extern const struct link_protocol native_protocol;
/* The fields that every frame to a client has. */
Frame native_frame(const struct link *link);
