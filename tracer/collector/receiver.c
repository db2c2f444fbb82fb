/* A receipt tells the replica that it may forget everything before the archive's end, so it is sent
 * only after a sync. The sync runs on a worker thread, and a receiver outlives its connection until
 * the last one ends. */
#include "tracer/collector/receiver.h"

#include "proto/support/log.h"
#include "proto/wire/frame.h"
#include "proto/wire/protocol_guess.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define RECEIVERS_MAX 128
#define HANDSHAKE_TIMEOUT_MS 5000
#define SILENCE_TIMEOUT_MS 60000 /* An uplink asks for a receipt every second. */
#define WARNING_INTERVAL_MS 10000

struct receiver {
    struct list link;
    struct receivers *shared;
    struct connection *connection; /* NULL once it is closed. */
    uint64_t deadline_ms;
    uint32_t replica; /* 0 until the handshake. */
    bool has_spoken;

    struct frame_splitter splitter;
    struct arena arena;
    struct intake intake;

    /* The worker thread has these while `is_syncing`. */
    uv_work_t work;
    struct disk_file *file;
    bool synced;
    uint64_t sync_us;
    struct error sync_error;

    bool is_syncing, is_last_sync;
};

static void send_receipt(struct receiver *receiver, Hello *hello, struct trace_position end)
{
    UploadReceipt receipt = UPLOAD_RECEIPT__INIT;
    receipt.incarnation = end.incarnation;
    receipt.next_block = end.block;
    Frame frame = FRAME__INIT;
    frame.hello = hello;
    frame.upload_receipt = &receipt;
    struct frame_builder builder = {0};
    connection_send(receiver->connection, frame_seal(&builder, &frame));
    frame_builder_free(&builder);
}

static void start_sync(struct receiver *receiver);

static void run_sync(uv_work_t *work)
{
    struct receiver *receiver = work->data;
    uint64_t began_ns = uv_hrtime();
    receiver->synced = receiver->file == NULL || disk_sync(receiver->file, &receiver->sync_error);
    receiver->sync_us = (uv_hrtime() - began_ns) / 1000;
    disk_close(receiver->file);
}

static void on_synced(uv_work_t *work, int status)
{
    struct receiver *receiver = work->data;
    REQUIRE(status == 0 && receiver->is_syncing);
    receiver->is_syncing = false;
    if (receiver->file != NULL)
        duration_histogram_add(&receiver->shared->sync_durations, receiver->sync_us);
    if (!receiver->synced) intakes_fail(&receiver->shared->intakes, &receiver->sync_error);
    if (receiver->is_last_sync) {
        free(receiver);
    } else if (receiver->connection == NULL) {
        start_sync(receiver);
    } else if (!receiver->shared->intakes.failed) {
        send_receipt(receiver, NULL, archive_end(receiver->intake.archive, receiver->replica));
    }
}

static void start_sync(struct receiver *receiver)
{
    struct receivers *shared = receiver->shared;
    struct error error;
    REQUIRE(receiver->replica != 0 && !receiver->is_syncing);
    receiver->file = NULL;
    if (!shared->intakes.failed &&
        !archive_prepare_sync(receiver->intake.archive, receiver->replica, &receiver->file, &error))
        intakes_fail(&shared->intakes, &error);
    receiver->is_syncing = true;
    receiver->is_last_sync = receiver->connection == NULL;
    receiver->work.data = receiver;
    REQUIRE(uv_queue_work(shared->loop, &receiver->work, run_sync, on_synced) == 0);
}

/* The replica may never come back, so what it sent last is synced without its asking. */
static void close_receiver(struct receiver *receiver)
{
    if (receiver->connection != NULL) connection_close(receiver->connection);
    receiver->connection = NULL;
    list_remove(&receiver->link);
    REQUIRE(receiver->shared->open_count > 0);
    receiver->shared->open_count--;
    frame_splitter_free(&receiver->splitter);
    arena_free(&receiver->arena);
    intake_end(&receiver->intake);
    if (receiver->replica == 0) {
        free(receiver);
    } else if (!receiver->is_syncing) {
        start_sync(receiver);
    }
}

static void log_rejection(struct receiver *receiver, const char *reason)
{
    struct receivers *shared = receiver->shared;
    shared->rejection_count++;
    if (!shared->intakes.failed && uv_now(shared->loop) >= shared->quiet_until_ms) {
        shared->quiet_until_ms = uv_now(shared->loop) + WARNING_INTERVAL_MS;
        log_warning("closing the connection from %s: %s", connection_name(receiver->connection),
                    reason);
    }
}

static void reject(struct receiver *receiver, const char *reason)
{
    log_rejection(receiver, reason);
    close_receiver(receiver);
}

static bool check_uplink(const struct receiver *receiver, const Frame *frame, struct error *error)
{
    struct archive *archive = histories_first(receiver->shared->intakes.histories);
    if (!hello_check(frame, error)) return false;
    const Hello *hello = frame->hello;
    if (hello->party != PARTY__UPLINK)
        return error_set(error, "this is a trace collector, not a replica");
    if (hello->id == 0 || hello->id > REPLICA_ID_MAX || hello->cluster_id == 0 ||
        hello->incarnation > INCARNATION_MAX)
        return error_set(error, "the handshake names no replica of a cluster");
    struct certificate certificate = connection_certificate(receiver->connection);
    if (!access_check_replica(receiver->shared->policy, &certificate, bytes_of_string(hello->token),
                              hello->id, error))
        return false;
    uint64_t cluster = archive_claim(archive, hello->cluster_id);
    return cluster == hello->cluster_id ||
           error_set(error,
                     "this collector's directory is for cluster %016" PRIx64 ": cluster %016" PRIx64
                     " needs a collector with another --dir",
                     cluster, hello->cluster_id);
}

static bool take_hello(struct receiver *receiver, const Frame *frame, struct error *error)
{
    Hello answer = HELLO__INIT;
    answer.wire_version = WIRE_VERSION;
    answer.party = PARTY__COLLECTOR;
    struct trace_position resume = {0};
    if (!check_uplink(receiver, frame, error) ||
        !intake_begin(&receiver->intake, &receiver->shared->intakes, (uint32_t)frame->hello->id,
                      frame->hello->incarnation, &resume, error)) {
        answer.outcome = OUTCOME__DENIED;
        answer.message = error->message;
        send_receipt(receiver, &answer, resume);
        return false;
    }
    LIST_FOR_EACH (link, &receiver->shared->open) {
        struct receiver *other = CONTAINER_OF(link, struct receiver, link);
        if (other->replica == frame->hello->id) close_receiver(other); /* It is half open. */
    }
    receiver->replica = (uint32_t)frame->hello->id;
    answer.cluster_id = frame->hello->cluster_id;
    send_receipt(receiver, &answer, resume);
    log_info("replica %u connected from %s", receiver->replica,
             connection_name(receiver->connection));
    return true;
}

static bool take_frame(struct receiver *receiver, struct bytes body, struct error *error)
{
    if (receiver->shared->intakes.failed) return error_set(error, "the archive has failed");
    arena_reset(&receiver->arena);
    const Frame *frame = frame_decode(body, &receiver->arena);
    if (frame == NULL) return error_set(error, "a frame is malformed");
    if (receiver->replica == 0) return take_hello(receiver, frame, error);

    const Upload *upload = frame->upload;
    if (upload == NULL) return true; /* Left for later releases to use. */
    if (!intake_take(&receiver->intake, upload, error)) return false;
    if (!upload->wants_receipt) return true;
    if (receiver->is_syncing || receiver->intake.partial.size > 0 ||
        connection_backlog(receiver->connection) > 0)
        return error_set(error, "a receipt was asked for out of turn");
    start_sync(receiver);
    return true;
}

static bool refuse_foreign(struct receiver *receiver, struct bytes start)
{
    struct buffer refusal = {0};
    if (!protocol_refuse_foreign(&refusal, start, "a collector's port for traces")) return false;
    connection_send(receiver->connection, buffer_bytes(&refusal));
    buffer_free(&refusal);
    reject(receiver, "it speaks another protocol, or TLS where this port has none");
    return true;
}

static void on_received(void *owner, struct bytes bytes)
{
    struct receiver *receiver = owner;
    receiver->shared->received_size += bytes.size;
    if (!receiver->has_spoken && refuse_foreign(receiver, bytes)) return;
    receiver->has_spoken = true;
    frame_feed(&receiver->splitter, bytes);
    for (;;) {
        struct error error;
        struct bytes body;
        size_t size_max = receiver->replica != 0 ? FRAME_SIZE_MAX : HELLO_SIZE_MAX;
        enum frame_split split = frame_split(&receiver->splitter, size_max, &body);
        if (split == FRAME_INCOMPLETE) break;
        if (split == FRAME_READY && take_frame(receiver, body, &error)) continue;
        reject(receiver, split == FRAME_READY ? error.message : "a frame is too large");
        return;
    }
    if (receiver->replica != 0)
        receiver->deadline_ms = uv_now(receiver->shared->loop) + SILENCE_TIMEOUT_MS;
}

static void on_closed(void *owner, const char *reason)
{
    struct receiver *receiver = owner;
    if (receiver->replica != 0) log_info("replica %u disconnected: %s", receiver->replica, reason);
    if (connection_failed_tls(receiver->connection)) log_rejection(receiver, reason);
    receiver->connection = NULL;
    close_receiver(receiver);
}

/* Connections in their handshake must not keep a replica out. */
static void close_oldest_handshake(struct receivers *receivers)
{
    LIST_FOR_EACH (link, &receivers->open) {
        struct receiver *receiver = CONTAINER_OF(link, struct receiver, link);
        if (receiver->replica != 0) continue;
        reject(receiver, "too many connections");
        return;
    }
}

void receivers_accept(struct receivers *receivers, struct connection *connection)
{
    static const struct connection_events events = {.received = on_received, .closed = on_closed};
    struct receiver *receiver = allocate_zeroed(1, sizeof *receiver);
    receiver->shared = receivers;
    receiver->connection = connection;
    receiver->deadline_ms = uv_now(receivers->loop) + HANDSHAKE_TIMEOUT_MS;
    list_append(&receivers->open, &receiver->link);
    connection_start(connection, &events, receiver);
    if (++receivers->open_count > RECEIVERS_MAX) close_oldest_handshake(receivers);
}

void receivers_close_silent(struct receivers *receivers)
{
    LIST_FOR_EACH (link, &receivers->open) {
        struct receiver *receiver = CONTAINER_OF(link, struct receiver, link);
        if (uv_now(receivers->loop) >= receiver->deadline_ms)
            reject(receiver, "it has gone silent");
    }
}

void receivers_put_metrics(const struct receivers *receivers, struct buffer *out)
{
    metrics_begin(out, "collector_replica_connected", "gauge",
                  "1 for each replica that is connected");
    LIST_FOR_EACH (link, &receivers->open) {
        uint32_t replica = CONTAINER_OF(link, struct receiver, link)->replica;
        char labels[sizeof "replica=\"4294967295\""];
        snprintf(labels, sizeof labels, "replica=\"%u\"", replica);
        if (replica != 0) metrics_put(out, "collector_replica_connected", labels, 1);
    }
    metrics_put_counter(out, "collector_received_bytes_total", "Bytes received",
                        receivers->received_size);
    metrics_put_counter(out, "collector_blocks_total", "Blocks of events stored",
                        receivers->intakes.block_count);
    metrics_put_counter(out, "collector_dropped_blocks_total",
                        "Blocks of events that were lost before they came here",
                        receivers->intakes.lost_block_count);
    metrics_put_gauge(out, "collector_contradictions",
                      "Times that a replica came back with another past than the directory has",
                      archive_contradiction_count(histories_first(receivers->intakes.histories)));
    metrics_put_counter(out, "collector_rejections_total",
                        "Connections refused or closed for a fault", receivers->rejection_count);
    metrics_begin(out, "collector_sync_duration_seconds", "histogram", "Syncing a replica's trace");
    metrics_put_histogram(out, "collector_sync_duration_seconds", NULL, &receivers->sync_durations);
}

void receivers_close_all(struct receivers *receivers)
{
    LIST_FOR_EACH (link, &receivers->open)
        close_receiver(CONTAINER_OF(link, struct receiver, link));
}
