#include "client/net/survey.h"

#include "client/core/handshake.h"
#include "proto/support/system.h"
#include "proto/wire/connection.h"

#include <stdlib.h>

/* One question to one address. It is over when `connection` is NULL. */
struct inquiry {
    struct arena *arena;
    const char *address;
    struct connection *connection;
    struct frame_splitter splitter;
    bool greeted, listed;
    const ReplicaStatus *status;
    const char *problem;
};

struct inquiries {
    struct survey *survey;
    struct event_loop *loop;
    struct inquiry all[SURVEY_ROWS_MAX];
    size_t count;
};

static const char *keep(struct arena *arena, const char *text)
{
    return (const char *)arena_copy(arena, bytes_of(text, strlen(text) + 1)).data;
}

static void conclude(struct inquiry *inquiry, const char *problem)
{
    if (inquiry->connection != NULL) connection_close(inquiry->connection);
    inquiry->connection = NULL;
    inquiry->problem = keep(inquiry->arena, problem);
}

static void on_connected(void *owner)
{
    const struct inquiry *inquiry = owner;
    struct frame_builder builder = {0};
    connection_send(inquiry->connection,
                    handshake_hello(&builder, system_random() | CLIENT_ID_BIT, 0));
    frame_builder_free(&builder);
}

static void take_hello(struct inquiry *inquiry, const Frame *frame)
{
    struct error error;
    Outcome refusal;
    if (handshake_check(frame, 0, &refusal, &error) == NULL) {
        conclude(inquiry, error.message);
        return;
    }
    inquiry->greeted = true;
    struct frame_builder builder = {0};
    connection_send(inquiry->connection, handshake_ask_status(&builder));
    frame_builder_free(&builder);
}

static void take_answer(struct inquiry *inquiry, const Frame *frame)
{
    const AdminReply *reply = frame != NULL ? frame->admin_reply : NULL;
    if (reply != NULL && reply->outcome != OUTCOME__OK) {
        conclude(inquiry, *reply->message != '\0' ? reply->message : outcome_name(reply->outcome));
    } else if (reply == NULL || reply->status == NULL || reply->status->n_members > MEMBERS_MAX) {
        conclude(inquiry, "it sent a malformed status");
    } else {
        inquiry->status = reply->status;
        conclude(inquiry, "");
    }
}

static void on_received(void *owner, struct bytes bytes)
{
    struct inquiry *inquiry = owner;
    frame_feed(&inquiry->splitter, bytes);
    while (inquiry->connection != NULL) {
        struct bytes body;
        enum frame_split split = frame_split(&inquiry->splitter, FRAME_SIZE_FULL, &body);
        if (split == FRAME_INCOMPLETE) return;
        const Frame *frame = split == FRAME_READY ? frame_decode(body, inquiry->arena) : NULL;
        if (inquiry->greeted) {
            take_answer(inquiry, frame);
        } else {
            take_hello(inquiry, frame);
        }
    }
}

static void on_closed(void *owner, const char *reason)
{
    struct inquiry *inquiry = owner;
    inquiry->connection = NULL;
    conclude(inquiry, reason);
}

static void ask(struct inquiries *inquiries, const char *address_text)
{
    static const struct connection_events events = {
        .connected = on_connected, .received = on_received, .closed = on_closed};
    struct inquiry *inquiry = &inquiries->all[inquiries->count++];
    inquiry->arena = &inquiries->survey->arena;
    inquiry->address = keep(inquiry->arena, address_text);
    struct address address;
    struct error error;
    if (address_parse(bytes_of_string(address_text), &address, &error)) {
        inquiry->connection = connection_dial(&inquiries->loop->uv, &address, &events, inquiry);
    } else {
        conclude(inquiry, error.message);
    }
}

static void await_answers(struct inquiries *inquiries, uint64_t time_ms)
{
    uint64_t until_ms = monotonic_ms() + time_ms;
    for (size_t i = 0; i < inquiries->count; i++) {
        struct inquiry *inquiry = &inquiries->all[i];
        while (inquiry->connection != NULL && monotonic_ms() < until_ms)
            event_loop_turn(inquiries->loop, until_ms);
        if (inquiry->connection != NULL) conclude(inquiry, "no answer");
        frame_splitter_free(&inquiry->splitter);
    }
}

/* The cluster is that of the first endpoint to have answered. Returns its freshest status. */
static const ReplicaStatus *sift(struct inquiries *inquiries)
{
    const ReplicaStatus *freshest = NULL;
    for (size_t i = 0; i < inquiries->count; i++) {
        struct inquiry *inquiry = &inquiries->all[i];
        const ReplicaStatus *status = inquiry->status;
        if (status == NULL) continue;
        struct error error;
        if (freshest != NULL &&
            !handshake_same_cluster(status->cluster_id, freshest->cluster_id, &error)) {
            inquiry->status = NULL;
            conclude(inquiry, error.message);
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

static struct survey_row member_row(struct inquiries *inquiries, const Member *member)
{
    struct survey_row row = {member->id, member->learner, member->address, NULL,
                             "another replica answers at its address"};
    for (size_t i = 0; i < inquiries->count; i++) {
        struct inquiry *inquiry = &inquiries->all[i];
        if (!is_about(inquiry, member)) continue;
        inquiry->listed = true;
        if (row.status != NULL) continue;
        row.status = inquiry->status;
        row.problem = inquiry->problem;
    }
    return row;
}

static int compare_ids(const void *left, const void *right)
{
    const struct survey_row *a = left;
    const struct survey_row *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

static uint32_t find_leader(const struct survey *survey)
{
    uint64_t term = 0;
    uint32_t leader = 0;
    for (size_t i = 0; i < survey->row_count; i++) {
        const ReplicaStatus *status = survey->rows[i].status;
        if (status == NULL || status->term < term) continue;
        if (status->term > term) leader = 0;
        term = status->term;
        if (status->role == ROLE__LEADER) leader = status->id;
    }
    return leader;
}

void survey_take(struct survey *survey, struct event_loop *loop, const struct endpoints *endpoints,
                 uint64_t timeout_ms)
{
    survey_free(survey);
    uint64_t round_ms = min_u64(timeout_ms, CLIENT_DURATION_MAX_MS) / 2 + 1;
    struct inquiries inquiries = {.survey = survey, .loop = loop};
    for (size_t i = 0; i < endpoints->count; i++) ask(&inquiries, endpoints->addresses[i].text);
    await_answers(&inquiries, round_ms);

    const ReplicaStatus *view = sift(&inquiries);
    if (view != NULL) {
        for (size_t i = 0; i < view->n_members; i++) {
            if (!was_asked(&inquiries, view->members[i]))
                ask(&inquiries, view->members[i]->address);
        }
        await_answers(&inquiries, round_ms);
        sift(&inquiries);
        for (size_t i = 0; i < view->n_members; i++)
            survey->rows[survey->row_count++] = member_row(&inquiries, view->members[i]);
        qsort(survey->rows, survey->row_count, sizeof *survey->rows, compare_ids);
        survey->cluster_id = view->cluster_id;
    }
    for (size_t i = 0; i < endpoints->count; i++) {
        const struct inquiry *inquiry = &inquiries.all[i];
        if (inquiry->listed) continue;
        survey->rows[survey->row_count++] =
            (struct survey_row){inquiry->status != NULL ? inquiry->status->id : 0, false,
                                inquiry->address, inquiry->status, inquiry->problem};
    }
    survey->leader = find_leader(survey);
}

void survey_free(struct survey *survey)
{
    arena_free(&survey->arena);
    *survey = (struct survey){0};
}
