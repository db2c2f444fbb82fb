/* The socket is corked, so that a turn's block costs a copy and not a packet. A process that dies
 * with unread input resets its connections and loses what is corked. So the collector speaks only
 * to answer, and the cork is out for as long as the answer is expected. */
#include "tracer/record/uplink.h"

#include "proto/support/log.h"
#include "proto/wire/frame.h"

#include <stdlib.h>

#define TICK_MS 50
#define RECEIPT_INTERVAL_MS 1000
#define HANDSHAKE_TIMEOUT_MS_FIRST 3000 /* It grows, for a slow resolver or a long link. */
#define HANDSHAKE_TIMEOUT_MS_MAX 12000
#define RECEIPT_TIMEOUT_MS 10000
#define RETRY_MS_MAX 500
#define QUIET_OUTAGE_MS 2000 /* A collector that starts a little late is not worth a warning. */
#define STEPS_PER_TURN 2
#define NOT_A_COLLECTOR "it is not a collector: --collector takes kv-collector's --listen address"

enum uplink_state { UPLINK_WAITING, UPLINK_GREETING, UPLINK_STREAMING };

struct uplink {
    uv_timer_t timer;
    uv_idle_t catching_up;
    unsigned open_handles;
    struct spool *spool;
    struct address collector;
    struct tls *tls;
    const char *token;

    enum uplink_state state;
    struct connection *connection;
    struct frame_builder frame;
    struct frame_splitter splitter;
    struct arena arena;
    uint64_t deadline_ms; /* For the next attempt, the handshake or the receipt. */
    uint64_t handshake_timeout_ms, retry_ms, down_since_ms;
    bool has_warned, draining, gave_up;
    bool was_behind, is_newly_behind; /* See `report_being_behind`. */

    bool corked, has_corked_bytes;
    bool awaits_receipt;
    uint64_t asked_at_ms, asked_mark;
};

static uint64_t now_ms(const struct uplink *uplink)
{
    return uv_now(uplink->timer.loop);
}

static void disconnect(struct uplink *uplink, const char *reason)
{
    bool is_worth_another_call = uplink->is_newly_behind;
    uplink->is_newly_behind = false;
    if (uplink->state == UPLINK_STREAMING) {
        uplink->down_since_ms = now_ms(uplink);
    } else if (uplink->draining && !is_worth_another_call) {
        uplink->gave_up = true;
    }
    if (!uplink->has_warned && now_ms(uplink) - uplink->down_since_ms >= QUIET_OUTAGE_MS) {
        log_warning("traces wait in the spool: collector %s: %s", uplink->collector.text, reason);
        uplink->has_warned = true;
    }
    struct error problem;
    error_set(&problem, "%s: %s", uplink->collector.text, reason);
    spool_set_reader_problem(uplink->spool, problem.message);
    spool_set_reader_connected(uplink->spool, false);
    if (uplink->connection != NULL) connection_close(uplink->connection);
    uplink->connection = NULL;
    frame_splitter_free(&uplink->splitter);
    uv_idle_stop(&uplink->catching_up);
    uplink->state = UPLINK_WAITING;
    uplink->deadline_ms = now_ms(uplink) + uplink->retry_ms;
    uplink->retry_ms = min_u64(2 * uplink->retry_ms + TICK_MS, RETRY_MS_MAX);
}

static void set_cork(struct uplink *uplink, bool corked)
{
    if (uplink->corked != corked) connection_gather_writes(uplink->connection, corked);
    uplink->corked = corked;
    if (!corked) uplink->has_corked_bytes = false;
}

static void send_frame(struct uplink *uplink, const Frame *frame)
{
    connection_send(uplink->connection, frame_seal(&uplink->frame, frame));
    frame_reset(&uplink->frame);
    uplink->has_corked_bytes = uplink->corked;
}

static void send_upload(struct uplink *uplink, Upload *upload)
{
    Frame frame = FRAME__INIT;
    frame.upload = upload;
    send_frame(uplink, &frame);
}

static void send_chunk(struct uplink *uplink, const struct spool_chunk *chunk)
{
    Upload upload = UPLOAD__INIT;
    upload.incarnation = chunk->incarnation;
    upload.format = chunk->format;
    if (chunk->incarnation == spool_stream(uplink->spool)->incarnation)
        upload.synced_counter = spool_synced_counter(uplink->spool);
    for (size_t sent = 0; sent < chunk->blocks.size; sent += upload.blocks.len) {
        size_t size = min_u64(chunk->blocks.size - sent, FRAME_SIZE_FULL);
        upload.blocks = field_of_bytes(bytes_of(chunk->blocks.data + sent, size));
        send_upload(uplink, &upload);
    }
}

static void ask_for_receipt(struct uplink *uplink)
{
    Upload upload = UPLOAD__INIT;
    upload.wants_receipt = true;
    send_upload(uplink, &upload);
    set_cork(uplink, false);
    uplink->awaits_receipt = true;
    uplink->asked_at_ms = now_ms(uplink);
    uplink->asked_mark = spool_mark(uplink->spool);
    uplink->deadline_ms = now_ms(uplink) + RECEIPT_TIMEOUT_MS;
}

static void on_idle(uv_idle_t *idle)
{
    uplink_flush(idle->data);
}

void uplink_flush(struct uplink *uplink)
{
    if (uplink->state != UPLINK_STREAMING) return;
    /* What the kernel does not take waits in the spool, so at most one chunk waits in memory. */
    struct spool_chunk chunk;
    unsigned steps = 0;
    while (steps < STEPS_PER_TURN && connection_backlog(uplink->connection) == 0 &&
           spool_read(uplink->spool, &chunk)) {
        send_chunk(uplink, &chunk);
        steps++;
    }
    if (steps == STEPS_PER_TURN) {
        uv_idle_start(&uplink->catching_up, on_idle);
        return;
    }
    uv_idle_stop(&uplink->catching_up);
    if (uplink->draining && !uplink->awaits_receipt && spool_backlog(uplink->spool) > 0)
        ask_for_receipt(uplink);
}

/* The collector notes it, and has a place for this history at the next call. One of the first
 * release does not, so that is worth one more call before a stop, and no more. */
static bool report_being_behind(struct uplink *uplink, struct error *error)
{
    Upload upload = UPLOAD__INIT;
    upload.is_behind = true;
    send_upload(uplink, &upload);
    uplink->is_newly_behind = !uplink->was_behind;
    uplink->was_behind = true;
    return error_set(error, "it holds more than this replica has recorded: was the data "
                            "directory copied or rolled back?");
}

static bool take_hello(struct uplink *uplink, const Frame *frame, struct error *error)
{
    if (!hello_check(frame, error)) return false;
    if (frame->hello->outcome != OUTCOME__OK)
        return error_set(error, "refused: %s", frame->hello->message);
    if (frame->hello->party != PARTY__COLLECTOR) return error_set(error, NOT_A_COLLECTOR);
    const UploadReceipt *held = frame->upload_receipt;
    if (held == NULL) return error_set(error, "it did not say where to resume");
    if (!spool_seek(uplink->spool, (struct trace_position){held->incarnation, held->next_block}))
        return report_being_behind(uplink, error);
    spool_set_reader_connected(uplink->spool, true);
    uplink->state = UPLINK_STREAMING;
    uplink->corked = uplink->awaits_receipt = false;
    uplink->asked_at_ms = now_ms(uplink) - RECEIPT_INTERVAL_MS; /* Ask at the next tick. */
    set_cork(uplink, true);
    return true;
}

static bool take_receipt(struct uplink *uplink, const Frame *frame, struct error *error)
{
    if (frame->upload_receipt == NULL) return true; /* Left for later releases to use. */
    if (!uplink->awaits_receipt) return error_set(error, "it sent a receipt unasked");
    spool_release(uplink->spool, uplink->asked_mark);
    uplink->awaits_receipt = false;
    set_cork(uplink, true);
    if (uplink->has_warned) log_info("traces flow to collector %s", uplink->collector.text);
    spool_set_reader_problem(uplink->spool, "");
    uplink->has_warned = false;
    uplink->retry_ms = 0;
    uplink->handshake_timeout_ms = HANDSHAKE_TIMEOUT_MS_FIRST;
    return true;
}

static bool take_frame(struct uplink *uplink, struct bytes body, struct error *error)
{
    arena_reset(&uplink->arena);
    const Frame *frame = frame_decode(body, &uplink->arena);
    if (frame == NULL) return error_set(error, "it sent a malformed frame");
    return uplink->state == UPLINK_GREETING ? take_hello(uplink, frame, error)
                                            : take_receipt(uplink, frame, error);
}

static void on_received(void *owner, struct bytes bytes)
{
    struct uplink *uplink = owner;
    struct error error;
    struct bytes body;
    enum frame_split split;
    frame_feed(&uplink->splitter, bytes);
    while ((split = frame_split(&uplink->splitter, HELLO_SIZE_MAX, &body)) == FRAME_READY) {
        if (take_frame(uplink, body, &error)) continue;
        disconnect(uplink, error.message);
        return;
    }
    if (split == FRAME_OVERSIZED) disconnect(uplink, NOT_A_COLLECTOR);
    uplink_flush(uplink);
}

static void on_connected(void *owner)
{
    struct uplink *uplink = owner;
    const struct stream_id *stream = spool_stream(uplink->spool);
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__UPLINK;
    hello.id = stream->replica;
    hello.cluster_id = stream->cluster;
    hello.incarnation = stream->incarnation;
    hello.token = (char *)uplink->token;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    send_frame(uplink, &frame);
}

static void on_drained(void *owner)
{
    uplink_flush(owner);
}

static void on_closed(void *owner, const char *reason)
{
    struct uplink *uplink = owner;
    uplink->connection = NULL;
    disconnect(uplink, reason);
}

static void dial(struct uplink *uplink)
{
    static const struct connection_events events = {.connected = on_connected,
                                                    .received = on_received,
                                                    .drained = on_drained,
                                                    .closed = on_closed};
    uplink->state = UPLINK_GREETING;
    uplink->deadline_ms = now_ms(uplink) + uplink->handshake_timeout_ms;
    uplink->connection = connection_dial(uplink->timer.loop, &uplink->collector, &events, uplink);
    connection_use_tls(uplink->connection, uplink->tls, TLS_COLLECTOR, uplink->collector.host);
}

static void tick_streaming(struct uplink *uplink)
{
    uint64_t since_asked_ms = now_ms(uplink) - uplink->asked_at_ms;
    if (uplink->awaits_receipt) {
        REQUIRE(!uplink->corked);
    } else if (since_asked_ms >= RECEIPT_INTERVAL_MS || spool_is_short_of_room(uplink->spool)) {
        ask_for_receipt(uplink);
    } else if (uplink->has_corked_bytes) {
        set_cork(uplink, false);
        set_cork(uplink, true);
    }
}

static void on_tick(uv_timer_t *timer)
{
    struct uplink *uplink = timer->data;
    bool is_due = now_ms(uplink) >= uplink->deadline_ms;
    if (uplink->state == UPLINK_WAITING) {
        if (is_due) dial(uplink);
    } else if (is_due && (uplink->state == UPLINK_GREETING || uplink->awaits_receipt)) {
        if (uplink->state == UPLINK_GREETING)
            uplink->handshake_timeout_ms =
                min_u64(2 * uplink->handshake_timeout_ms, HANDSHAKE_TIMEOUT_MS_MAX);
        disconnect(uplink, "no answer");
    } else if (uplink->state == UPLINK_STREAMING) {
        tick_streaming(uplink);
    }
}

struct uplink *uplink_start(uv_loop_t *loop, struct spool *spool, const struct address *collector,
                            const struct security *security)
{
    struct uplink *uplink = allocate_zeroed(1, sizeof *uplink);
    uplink->spool = spool;
    uplink->collector = *collector;
    uplink->tls = security != NULL ? security->tls : NULL;
    uplink->token = security != NULL ? security->policy.replica_token : "";
    uv_timer_init(loop, &uplink->timer);
    uv_idle_init(loop, &uplink->catching_up);
    uplink->timer.data = uplink->catching_up.data = uplink;
    uplink->open_handles = 2;
    uplink->handshake_timeout_ms = HANDSHAKE_TIMEOUT_MS_FIRST;
    uplink->down_since_ms = now_ms(uplink);
    spool_seek(spool, (struct trace_position){0});
    uv_timer_start(&uplink->timer, on_tick, TICK_MS, TICK_MS);
    dial(uplink);
    return uplink;
}

void uplink_drain(struct uplink *uplink)
{
    uplink->draining = true;
    if (uplink->state == UPLINK_WAITING && !uplink->gave_up) dial(uplink);
    uplink_flush(uplink);
}

bool uplink_is_drained(const struct uplink *uplink)
{
    return uplink->gave_up || spool_backlog(uplink->spool) == 0;
}

static void on_handle_closed(uv_handle_t *handle)
{
    struct uplink *uplink = handle->data;
    if (--uplink->open_handles == 0) free(uplink);
}

void uplink_close(struct uplink *uplink)
{
    if (uplink == NULL) return;
    if (uplink->connection != NULL) connection_close(uplink->connection);
    frame_builder_free(&uplink->frame);
    frame_splitter_free(&uplink->splitter);
    arena_free(&uplink->arena);
    uv_close((uv_handle_t *)&uplink->timer, on_handle_closed);
    uv_close((uv_handle_t *)&uplink->catching_up, on_handle_closed);
}
