#include "tracer/collector/session.h"

#include "proto/support/log.h"
#include "proto/wire/frame.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define SESSIONS_MAX 128
#define HANDSHAKE_TIMEOUT_MS 5000
#define SILENCE_TIMEOUT_MS 60000 /* An uplink asks for a receipt every second. */
#define COMPLAINT_INTERVAL_MS 10000
#define CAPACITY_KEPT (2 * FRAME_SIZE_FULL)

struct session {
    struct list link;
    struct sessions *shared;
    struct connection *connection; /* NULL once it is closed. */
    uint64_t deadline_ms;
    uint32_t replica; /* 0 until the handshake. */
    uint32_t incarnation;

    struct frame_splitter splitter;
    struct arena arena;
    struct buffer partial; /* The start of a block whose end has not come. */
    uint32_t partial_incarnation;
    struct block_codec codec;

    /* The worker thread has these while `is_syncing`. */
    uv_work_t work;
    struct disk_file *file;
    bool synced;
    uint64_t sync_us;
    struct error sync_error;

    bool is_syncing, is_last_sync;
};

static void fail_archive(struct sessions *sessions, const struct error *error)
{
    if (!sessions->failed) sessions->failure = *error;
    sessions->failed = true;
}

static void send_receipt(struct session *session, Hello *hello)
{
    struct trace_position end = archive_end(session->shared->archive, session->replica);
    UploadReceipt receipt = UPLOAD_RECEIPT__INIT;
    receipt.incarnation = end.incarnation;
    receipt.next_block = end.block;
    Frame frame = FRAME__INIT;
    frame.hello = hello;
    frame.upload_receipt = &receipt;
    struct frame_builder builder = {0};
    connection_send(session->connection, frame_seal(&builder, &frame));
    frame_builder_free(&builder);
}

static void start_sync(struct session *session);

static void run_sync(uv_work_t *work)
{
    struct session *session = work->data;
    uint64_t began_ns = uv_hrtime();
    session->synced = session->file == NULL || disk_sync(session->file, &session->sync_error);
    session->sync_us = (uv_hrtime() - began_ns) / 1000;
    disk_close(session->file);
}

static void on_synced(uv_work_t *work, int status)
{
    struct session *session = work->data;
    REQUIRE(status == 0);
    session->is_syncing = false;
    if (session->file != NULL)
        duration_histogram_add(&session->shared->sync_durations, session->sync_us);
    if (!session->synced) fail_archive(session->shared, &session->sync_error);
    if (session->is_last_sync) {
        free(session);
    } else if (session->connection == NULL) {
        start_sync(session);
    } else if (!session->shared->failed) {
        send_receipt(session, NULL);
    }
}

static void start_sync(struct session *session)
{
    struct sessions *shared = session->shared;
    struct error error;
    session->file = NULL;
    if (!shared->failed &&
        !archive_prepare_sync(shared->archive, session->replica, &session->file, &error))
        fail_archive(shared, &error);
    session->is_syncing = true;
    session->is_last_sync = session->connection == NULL;
    session->work.data = session;
    REQUIRE(uv_queue_work(shared->loop, &session->work, run_sync, on_synced) == 0);
}

/* The replica may never come back, so what it sent last is synced without its asking. */
static void close_session(struct session *session)
{
    if (session->connection != NULL) connection_close(session->connection);
    session->connection = NULL;
    list_remove(&session->link);
    session->shared->open_count--;
    frame_splitter_free(&session->splitter);
    arena_free(&session->arena);
    buffer_free(&session->partial);
    block_codec_free(&session->codec);
    if (session->replica == 0) {
        free(session);
    } else if (!session->is_syncing) {
        start_sync(session);
    }
}

static void complain(struct session *session, const char *reason)
{
    struct sessions *shared = session->shared;
    shared->rejection_count++;
    if (!shared->failed && uv_now(shared->loop) >= shared->quiet_until_ms) {
        shared->quiet_until_ms = uv_now(shared->loop) + COMPLAINT_INTERVAL_MS;
        log_warning("closing the connection from %s: %s", connection_name(session->connection),
                    reason);
    }
}

static void reject(struct session *session, const char *reason)
{
    complain(session, reason);
    close_session(session);
}

static bool check_uplink(const struct session *session, const Frame *frame, struct error *error)
{
    struct archive *archive = session->shared->archive;
    if (!hello_check(frame, error)) return false;
    const Hello *hello = frame->hello;
    if (hello->party != PARTY__UPLINK)
        return error_set(error, "this is a trace collector, not a replica");
    if (hello->id == 0 || hello->id > REPLICA_ID_MAX || hello->cluster_id == 0 ||
        hello->incarnation > INCARNATION_MAX)
        return error_set(error, "the handshake names no replica of a cluster");
    struct certificate certificate = connection_certificate(session->connection);
    if (!access_check_replica(session->shared->policy, &certificate, bytes_of_string(hello->token),
                              hello->id, error))
        return false;
    uint64_t cluster = archive_claim(archive, hello->cluster_id);
    if (cluster != hello->cluster_id)
        return error_set(error,
                         "this collector's directory is for cluster %016" PRIx64
                         ": cluster %016" PRIx64 " needs a collector with another --dir",
                         cluster, hello->cluster_id);
    uint32_t latest = archive_end(archive, (uint32_t)hello->id).incarnation;
    if (hello->incarnation >= latest) return true;
    return error_set(error,
                     "replica %" PRIu64 " is at start %u, but its start %u was already collected: "
                     "was its data directory copied or rolled back?",
                     hello->id, hello->incarnation, latest);
}

static bool take_hello(struct session *session, const Frame *frame, struct error *error)
{
    Hello answer = HELLO__INIT;
    answer.wire_version = WIRE_VERSION;
    answer.party = PARTY__COLLECTOR;
    if (!check_uplink(session, frame, error)) {
        answer.outcome = OUTCOME__DENIED;
        answer.message = error->message;
        send_receipt(session, &answer);
        return false;
    }
    LIST_FOR_EACH (link, &session->shared->open) {
        struct session *other = CONTAINER_OF(link, struct session, link);
        if (other->replica == frame->hello->id) close_session(other); /* It is half open. */
    }
    session->replica = (uint32_t)frame->hello->id;
    session->incarnation = frame->hello->incarnation;
    answer.cluster_id = frame->hello->cluster_id;
    send_receipt(session, &answer);
    log_info("replica %u connected from %s", session->replica,
             connection_name(session->connection));
    return true;
}

static bool take_block(struct session *session, uint32_t incarnation, const struct block *block,
                       struct error *error)
{
    struct sessions *shared = session->shared;
    struct trace_position start = {incarnation, block->first};
    struct trace_position end = archive_end(shared->archive, session->replica);
    if (position_is_before(start, end)) {
        struct trace_position last = {incarnation, block->first + block->count - 1};
        return position_is_before(last, end) || error_set(error, "a block overlaps another");
    }
    uint64_t expected = incarnation == end.incarnation ? end.block : 0;
    shared->block_count += block->count;
    shared->lost_block_count += start.block - expected;
    if (start.block > expected)
        log_warning("replica %u, start %u: %" PRIu64 " blocks were lost before they came here",
                    session->replica, incarnation, start.block - expected);

    struct bytes records;
    if (!block_records(block, &session->codec, &records))
        return error_set(error, "a block does not decompress");
    if (!archive_add(shared->archive, session->replica, start, block->count, records, error)) {
        fail_archive(shared, error);
        return false;
    }
    progress_add(shared->progress, session->replica, records);
    return true;
}

static bool take_blocks(struct session *session, const Upload *upload, struct error *error)
{
    struct buffer *partial = &session->partial;
    struct bytes input = bytes_of_field(upload->blocks);
    if (upload->incarnation > session->incarnation)
        return error_set(error, "blocks of a start that has not happened");
    bool continues = partial->size > 0;
    if (continues) {
        if (upload->incarnation != session->partial_incarnation)
            return error_set(error, "a block was left unfinished");
        buffer_put(partial, input);
        input = buffer_bytes(partial);
    }
    struct block block;
    while (segment_next_block(&input, &block))
        if (!take_block(session, upload->incarnation, &block, error)) return false;
    if (block_read(input, &block) == BLOCK_DAMAGED) return error_set(error, "a block is damaged");

    session->partial_incarnation = upload->incarnation;
    if (input.size == 0) {
        buffer_reset(partial, CAPACITY_KEPT);
    } else if (!continues) {
        buffer_put(partial, input);
    } else if (input.size < partial->size) {
        buffer_drop_front(partial, partial->size - input.size);
    }
    return true;
}

static bool take_frame(struct session *session, struct bytes body, struct error *error)
{
    if (session->shared->failed) return error_set(error, "the archive has failed");
    arena_reset(&session->arena);
    const Frame *frame = frame_decode(body, &session->arena);
    if (frame == NULL) return error_set(error, "a frame is malformed");
    if (session->replica == 0) return take_hello(session, frame, error);

    const Upload *upload = frame->upload;
    if (upload == NULL) return true; /* Left for later releases to use. */
    if (upload->blocks.len > 0 && !take_blocks(session, upload, error)) return false;
    if (!upload->wants_receipt) return true;
    if (session->is_syncing || session->partial.size > 0 ||
        connection_backlog(session->connection) > 0)
        return error_set(error, "a receipt was asked for out of turn");
    start_sync(session);
    return true;
}

static void on_received(void *owner, struct bytes bytes)
{
    struct session *session = owner;
    session->shared->received_size += bytes.size;
    frame_feed(&session->splitter, bytes);
    for (;;) {
        struct error error;
        struct bytes body;
        size_t size_max = session->replica != 0 ? FRAME_SIZE_MAX : HELLO_SIZE_MAX;
        enum frame_split split = frame_split(&session->splitter, size_max, &body);
        if (split == FRAME_INCOMPLETE) break;
        if (split == FRAME_READY && take_frame(session, body, &error)) continue;
        reject(session, split == FRAME_READY ? error.message : "a frame is too large");
        return;
    }
    if (session->replica != 0)
        session->deadline_ms = uv_now(session->shared->loop) + SILENCE_TIMEOUT_MS;
}

static void on_closed(void *owner, const char *reason)
{
    struct session *session = owner;
    if (session->replica != 0) log_info("replica %u disconnected: %s", session->replica, reason);
    if (connection_failed_tls(session->connection)) complain(session, reason);
    session->connection = NULL;
    close_session(session);
}

/* Strangers must not keep a replica out. */
static void close_oldest_stranger(struct sessions *sessions)
{
    LIST_FOR_EACH (link, &sessions->open) {
        struct session *session = CONTAINER_OF(link, struct session, link);
        if (session->replica != 0) continue;
        reject(session, "too many connections");
        return;
    }
}

void sessions_accept(struct sessions *sessions, struct connection *connection)
{
    static const struct connection_events events = {.received = on_received, .closed = on_closed};
    struct session *session = allocate_zeroed(1, sizeof *session);
    session->shared = sessions;
    session->connection = connection;
    session->deadline_ms = uv_now(sessions->loop) + HANDSHAKE_TIMEOUT_MS;
    list_append(&sessions->open, &session->link);
    connection_start(connection, &events, session);
    if (++sessions->open_count > SESSIONS_MAX) close_oldest_stranger(sessions);
}

void sessions_close_silent(struct sessions *sessions)
{
    LIST_FOR_EACH (link, &sessions->open) {
        struct session *session = CONTAINER_OF(link, struct session, link);
        if (uv_now(sessions->loop) >= session->deadline_ms) reject(session, "it has gone silent");
    }
}

void sessions_put_metrics(const struct sessions *sessions, struct buffer *out)
{
    metrics_begin(out, "collector_replica_connected", "gauge",
                  "1 for each replica that is connected");
    LIST_FOR_EACH (link, &sessions->open) {
        uint32_t replica = CONTAINER_OF(link, struct session, link)->replica;
        char labels[sizeof "replica=\"4294967295\""];
        snprintf(labels, sizeof labels, "replica=\"%u\"", replica);
        if (replica != 0) metrics_put(out, "collector_replica_connected", labels, 1);
    }
    metrics_put_counter(out, "collector_received_bytes_total", "Bytes received",
                        sessions->received_size);
    metrics_put_counter(out, "collector_blocks_total", "Blocks of events stored",
                        sessions->block_count);
    metrics_put_counter(out, "collector_dropped_blocks_total",
                        "Blocks of events that were lost before they came here",
                        sessions->lost_block_count);
    metrics_put_counter(out, "collector_rejections_total",
                        "Connections refused or closed for a fault", sessions->rejection_count);
    metrics_begin(out, "collector_sync_duration_seconds", "histogram", "Syncing a replica's trace");
    metrics_put_histogram(out, "collector_sync_duration_seconds", NULL, &sessions->sync_durations);
}

void sessions_close_all(struct sessions *sessions)
{
    LIST_FOR_EACH (link, &sessions->open) close_session(CONTAINER_OF(link, struct session, link));
}
