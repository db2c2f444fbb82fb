#include "client/net/cluster_status.h"

#include "client/core/handshake.h"
#include "client/net/channel.h"

#include <inttypes.h>
#include <stdlib.h>

struct inquiry {
    const char *address;
    struct channel channel;
    bool listed, is_foreign;
    const ReplicaStatus *status;
    const char *problem;
};

struct inquiries {
    struct arena *arena;
    struct event_loop *loop;
    const struct endpoints *endpoints;
    struct inquiry *all;
    size_t count, concluded;
};

static const char *keep(struct arena *arena, const char *text)
{
    return (const char *)arena_copy(arena, bytes_of(text, strlen(text) + 1)).data;
}

static void ask(struct inquiries *inquiries, const char *address)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = ADMIN_ACTION__STATUS;
    struct inquiry *inquiry = &inquiries->all[inquiries->count++];
    *inquiry = (struct inquiry){.address = keep(inquiries->arena, address), .problem = ""};
    channel_open(&inquiry->channel, inquiries->loop, &inquiries->endpoints->credentials, address, 0,
                 inquiries->arena);
    channel_ask(&inquiry->channel, &request);
}

static void await_answers(struct inquiries *inquiries, uint64_t time_ms)
{
    uint64_t until_ms = monotonic_ms() + time_ms;
    while (inquiries->concluded < inquiries->count) {
        struct inquiry *inquiry = &inquiries->all[inquiries->concluded++];
        const AdminReply *reply = channel_await(&inquiry->channel, until_ms);
        channel_close(&inquiry->channel, "");
        if (reply == NULL) {
            inquiry->problem = inquiry->channel.problem.message;
        } else if (reply->outcome != OUTCOME__OK) {
            inquiry->problem =
                *reply->message != '\0' ? reply->message : outcome_name(reply->outcome);
        } else if (reply->status == NULL || reply->status->n_members > MEMBERS_MAX) {
            inquiry->problem = "it sent a malformed status";
        } else {
            inquiry->status = reply->status;
        }
    }
}

/* What a replica said before a long wait for others may be out of date: a leader whose followers
 * have just hung still believes in them. One that does not answer again keeps its old status. */
static void ask_again(struct inquiries *inquiries, uint64_t time_ms)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = ADMIN_ACTION__STATUS;
    for (size_t i = 0; i < inquiries->count; i++) {
        struct inquiry *inquiry = &inquiries->all[i];
        if (inquiry->status == NULL) continue;
        channel_open(&inquiry->channel, inquiries->loop, &inquiries->endpoints->credentials,
                     inquiry->address, inquiry->status->cluster_id, inquiries->arena);
        channel_ask(&inquiry->channel, &request);
    }
    uint64_t until_ms = monotonic_ms() + time_ms;
    for (size_t i = 0; i < inquiries->count; i++) {
        struct inquiry *inquiry = &inquiries->all[i];
        if (inquiry->status == NULL) continue;
        const AdminReply *reply = channel_await(&inquiry->channel, until_ms);
        channel_close(&inquiry->channel, "");
        if (reply != NULL && reply->status != NULL && reply->status->id == inquiry->status->id)
            inquiry->status = reply->status;
    }
}

/* The cluster is the one that the client keeps to, or else that of the first endpoint to have
 * answered. Returns its freshest status. */
static const ReplicaStatus *find_freshest(struct inquiries *inquiries)
{
    const ReplicaStatus *freshest = NULL;
    uint64_t ours = inquiries->endpoints->cluster_id;
    for (size_t i = 0; i < inquiries->count; i++) {
        struct inquiry *inquiry = &inquiries->all[i];
        const ReplicaStatus *status = inquiry->status;
        if (status == NULL) continue;
        struct error error;
        if (ours == 0) ours = status->cluster_id;
        if (!handshake_same_cluster(status->cluster_id, ours, &error)) {
            inquiry->status = NULL;
            inquiry->is_foreign = true;
            inquiry->problem = keep(inquiries->arena, error.message);
        } else if (freshest == NULL || status->committed > freshest->committed) {
            freshest = status;
        }
    }
    return freshest;
}

static bool is_about(const struct inquiry *inquiry, const Member *member)
{
    return inquiry->status != NULL ? inquiry->status->id == member->id
                                   : strcmp(inquiry->address, member->address) == 0;
}

static bool was_asked(const struct inquiries *inquiries, const Member *member)
{
    for (size_t i = 0; i < inquiries->count; i++) {
        if (is_about(&inquiries->all[i], member)) return true;
    }
    return false;
}

static struct status_row member_row(struct inquiries *inquiries, const Member *member)
{
    struct status_row row = {member->id,
                             member->learner,
                             member->address,
                             NULL,
                             "another replica answers at its address",
                             false};
    for (size_t i = 0; i < inquiries->count; i++) {
        struct inquiry *inquiry = &inquiries->all[i];
        if (!is_about(inquiry, member)) continue;
        inquiry->listed = true;
        if (row.status != NULL) continue;
        row.status = inquiry->status;
        row.problem = inquiry->problem;
        row.is_foreign = inquiry->is_foreign;
    }
    return row;
}

static int compare_ids(const void *left, const void *right)
{
    const struct status_row *a = left;
    const struct status_row *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

static uint32_t find_leader(const struct cluster_status *statuses)
{
    uint64_t term = 0;
    uint32_t leader = 0;
    for (size_t i = 0; i < statuses->row_count; i++) {
        const ReplicaStatus *status = statuses->rows[i].status;
        if (status == NULL || status->term < term) continue;
        if (status->term > term) leader = 0;
        term = status->term;
        if (status->role == ROLE__LEADER) leader = status->id;
    }
    return leader;
}

void cluster_status_gather(struct cluster_status *statuses, struct event_loop *loop,
                           struct endpoints *endpoints, uint64_t timeout_ms)
{
    cluster_status_free(statuses);
    uint64_t start_ms = monotonic_ms();
    timeout_ms = min_u64(timeout_ms, CLIENT_DURATION_MAX_MS);
    uint64_t round_ms = timeout_ms / 2 + 1;
    struct inquiries inquiries = {.arena = &statuses->arena, .loop = loop, .endpoints = endpoints};
    inquiries.all =
        arena_allocate(&statuses->arena, (endpoints->count + MEMBERS_MAX) * sizeof *inquiries.all);
    for (size_t i = 0; i < endpoints->count; i++) ask(&inquiries, endpoints->addresses[i].text);
    await_answers(&inquiries, round_ms);

    const ReplicaStatus *view = find_freshest(&inquiries);
    if (view != NULL) {
        for (size_t i = 0; i < view->n_members; i++) {
            if (!was_asked(&inquiries, view->members[i]))
                ask(&inquiries, view->members[i]->address);
        }
        await_answers(&inquiries, round_ms);
        find_freshest(&inquiries);
        uint64_t spent_ms = monotonic_ms() - start_ms;
        if (spent_ms >= round_ms && spent_ms < timeout_ms)
            ask_again(&inquiries, (timeout_ms - spent_ms) / 2);
        for (size_t i = 0; i < view->n_members; i++)
            statuses->rows[statuses->row_count++] = member_row(&inquiries, view->members[i]);
        qsort(statuses->rows, statuses->row_count, sizeof *statuses->rows, compare_ids);
        statuses->member_count = statuses->row_count;
        statuses->view = view;
    }
    for (size_t i = 0; i < endpoints->count; i++) {
        const struct inquiry *inquiry = &inquiries.all[i];
        if (inquiry->is_foreign && statuses->conflict == NULL) {
            struct error conflict;
            error_set(&conflict, "%s: %s", inquiry->address, inquiry->problem);
            statuses->conflict = keep(&statuses->arena, conflict.message);
        }
        if (inquiry->listed) continue;
        statuses->rows[statuses->row_count++] =
            (struct status_row){inquiry->status != NULL ? inquiry->status->id : 0,
                                false,
                                inquiry->address,
                                inquiry->status,
                                inquiry->problem,
                                inquiry->is_foreign};
    }
    statuses->leader = find_leader(statuses);
    if (view != NULL && statuses->conflict == NULL) endpoints->cluster_id = view->cluster_id;
}

static bool is_linked(const ReplicaStatus *status, uint32_t id)
{
    if (status->health == NULL) return true; /* An older release does not say. */
    for (size_t i = 0; i < status->health->n_linked; i++) {
        if (status->health->linked[i] == id) return true;
    }
    return status->id == id;
}

/* A leader needs a majority about it, and a follower its leader. */
static bool sees_quorum(const struct cluster_status *statuses, const ReplicaStatus *status)
{
    size_t voters = 0;
    size_t linked = 0;
    for (size_t i = 0; i < statuses->member_count; i++) {
        const struct status_row *row = &statuses->rows[i];
        if (row->id == status->leader && row->status != NULL && row->status != status)
            return false; /* The leader speaks for itself. */
        voters += !row->learner;
        linked += !row->learner && is_linked(status, row->id);
    }
    if (status->role == ROLE__LEADER) return linked > voters / 2;
    return status->leader != 0 && is_linked(status, status->leader);
}

bool cluster_status_has_quorum(const struct cluster_status *statuses)
{
    for (size_t i = 0; i < statuses->member_count; i++) {
        const ReplicaStatus *status = statuses->rows[i].status;
        if (status != NULL && sees_quorum(statuses, status)) return true;
    }
    return false;
}

Outcome cluster_status_compare(const struct cluster_status *statuses, uint64_t verify_id,
                               struct error *why)
{
    const ReplicaStatus *first = NULL;
    struct buffer missing = {0};
    Outcome outcome = OUTCOME__OK;
    for (size_t i = 0; i < statuses->member_count; i++) {
        const ReplicaStatus *status = statuses->rows[i].status;
        if (status == NULL || status->verify_id != verify_id) {
            buffer_printf(&missing, "%s%" PRIu32, missing.size > 0 ? ", " : "",
                          statuses->rows[i].id);
        } else if (first == NULL) {
            first = status;
        } else if (status->verify_index != first->verify_index ||
                   status->verify_hash != first->verify_hash) {
            error_set(why, "replicas %" PRIu32 " and %" PRIu32 " differ at log index %" PRIu64,
                      first->id, status->id, first->verify_index);
            outcome = OUTCOME__MISMATCH;
        }
    }
    if (outcome == OUTCOME__OK && (first == NULL || missing.size > 0)) {
        outcome = OUTCOME__UNKNOWN;
        if (first == NULL) {
            error_set(why, "no replica gave its hash");
        } else {
            error_set(why, "replica %s gave no hash; the others agree", buffer_string(&missing));
        }
    }
    buffer_free(&missing);
    return outcome;
}

void cluster_status_free(struct cluster_status *statuses)
{
    arena_free(&statuses->arena);
    *statuses = (struct cluster_status){0};
}
