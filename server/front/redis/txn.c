/* Optimistic transactions: EXEC, scripts, and the commands that no single request can do.
 *
 * The commands run here, on a view of the store at one revision, and what they wrote commits if
 * what they read has not changed. Otherwise they run again. Every fetch and the commit is an
 * operation of the connection, so the auditor checks all that the commands were told.
 *
 * A transaction that keeps losing starts with a marker, on which the leader holds other writes back
 * until the commit: see machine/holds.c. The connection does nothing else meanwhile. */
#include "proto/support/cursor.h"
#include "server/front/redis/internal.h"

#include <stdlib.h>

#define CONFLICTS_BEFORE_HOLD 2
#define ATTEMPTS_MAX 20
#define REPLY_SIZE_MAX (32 * MIB)

/* The commands whose keys are fetched together. */
#define LOOK_AHEAD_SIZE (64 * KIB)

/* In bytes touched. */
#define TURN_WORK_MAX MIB
#define COMMAND_WORK 512

void commands_append(struct buffer *commands, const struct call *call)
{
    buffer_put_varint(commands, call->word_count);
    for (size_t i = 0; i < call->word_count; i++) buffer_put_sized(commands, call->words[i]);
}

/* Returns where the next command starts. */
static size_t decode(const struct txn *txn, size_t offset, struct words *words)
{
    struct cursor in = cursor_over(buffer_bytes(&txn->commands));
    cursor_take(&in, offset);
    words->count = cursor_varint(&in);
    words->at = array_reserve(words->at, &words->capacity, words->count, sizeof *words->at);
    for (size_t i = 0; i < words->count; i++) words->at[i] = cursor_sized(&in);
    REQUIRE(!in.failed);
    return txn->commands.size - in.left;
}

struct call txn_call(struct txn *txn, const struct bytes *words, size_t word_count,
                     struct resp_writer writer)
{
    return (struct call){
        .link = txn->client->base.link,
        .client = txn->client,
        .txn = txn,
        .words = words,
        .word_count = word_count,
        .writer = writer,
        .request = REQUEST__INIT,
    };
}

static struct resp_writer writer_of(struct txn *txn)
{
    return (struct resp_writer){&txn->reply, txn->client->version};
}

struct view_key *call_read(struct call *call, struct bytes key)
{
    struct view_key *found = NULL;
    if (call->only_looks_ahead) {
        view_want(&call->txn->view, key);
    } else if (call->txn != NULL) {
        found = view_read(&call->txn->view, key);
    }
    if (found == NULL) call->form = FORM_LATER;
    return found;
}

const struct listing *call_list(struct call *call, struct bytes pattern, struct bytes after,
                                bool counts_only)
{
    const struct listing *listing =
        call->txn != NULL ? view_list(&call->txn->view, pattern, after, counts_only) : NULL;
    if (listing == NULL) call->form = FORM_LATER;
    return listing;
}

bool txn_start(struct call *call)
{
    struct redis_client *client = call->client;
    REQUIRE(client->txn == NULL);
    if (client->pipeline.slot_count > 0) return false;
    struct txn *txn = client->txn = allocate_zeroed(1, sizeof *txn);
    txn->client = client;
    txn->view.seed = client->base.id;
    list_init(&txn->script.in_queue);
    if (client->multi.is_open) {
        multi_hand_over(client, txn);
    } else {
        commands_append(&txn->commands, call);
        txn->is_watch = resp_word_is(call->words[0], "watch");
    }
    return true;
}

void txn_free(struct txn *txn)
{
    script_abandon(txn);
    txn->client->txn = NULL;
    view_free(&txn->view);
    buffer_free(&txn->commands);
    buffer_free(&txn->watched.keys);
    buffer_free(&txn->reply);
    free(txn->words.at);
    free(txn);
}

size_t txn_size(const struct txn *txn)
{
    return txn->commands.size + txn->view.size + txn->view.listing.text.size + txn->reply.size;
}

/* Drops the commands' replies and writes. The caller puts what the client hears instead. */
static struct resp_writer give_up(struct txn *txn)
{
    txn->client->watched.is_lost |= txn->is_watch;
    txn->reply.size = 0;
    txn->stage = TXN_ENDING;
    return writer_of(txn);
}

static void fail(struct txn *txn, const char *code, const char *why)
{
    struct resp_writer writer = give_up(txn);
    resp_put_error(&writer, "%s not applied: %s", code, why);
}

static void submit(struct txn *txn, Request *request)
{
    txn->awaits_reply = true;
    pipeline_submit_alone(txn->client->base.link, request);
    arena_reset(&txn->client->front->command_arena);
}

static void look_ahead(struct txn *txn)
{
    if (txn->looked_through > txn->next) return;
    struct words words = {0};
    struct buffer unused = {0};
    size_t end = min_u64(txn->next + LOOK_AHEAD_SIZE, txn->commands.size);
    for (txn->looked_through = txn->next; txn->looked_through < end; unused.size = 0) {
        txn->looked_through = decode(txn, txn->looked_through, &words);
        struct call call = txn_call(txn, words.at, words.count, (struct resp_writer){&unused, 2});
        command_look_ahead(&call);
        arena_reset(&txn->client->front->command_arena);
    }
    buffer_free(&unused);
    free(words.at);
}

static void fetch(struct txn *txn, bool is_marker)
{
    look_ahead(txn);
    Request request = REQUEST__INIT;
    view_fetch(&txn->view, &txn->client->front->command_arena, &request);
    if (is_marker) {
        request.action = ACTION__TXN;
        request.holds_writes = txn->holds_writes = true;
    }
    submit(txn, &request);
}

static void begin_attempt(struct txn *txn)
{
    script_abandon(txn);
    if (txn->attempt_count++ == ATTEMPTS_MAX) {
        fail(txn, "TRYAGAIN", "other clients kept changing the keys that it read");
        return;
    }
    view_free(&txn->view);
    txn->stage = TXN_CHECKING_WATCHES;
    txn->next = txn->looked_through = txn->words.count = txn->reply.size = 0;
    watched_begin_check(&txn->watched, &txn->view);
    struct resp_writer writer = writer_of(txn);
    if (txn->is_exec) resp_begin_array(&writer, txn->command_count);
    /* At once: a script that waited for a hold would keep the interpreter from the holder. */
    if (txn->conflict_count >= CONFLICTS_BEFORE_HOLD) fetch(txn, true);
}

/* Each of these returns false if the transaction must wait to be woken. */
static bool check_watches(struct txn *txn)
{
    enum watch_verdict verdict = watched_check(&txn->watched, &txn->view, &txn->client->base);
    if (verdict == WATCHED_UNTOUCHED) txn->stage = TXN_RUNNING;
    if (verdict == WATCHED_TOUCHED) {
        struct resp_writer writer = give_up(txn);
        buffer_put_string(writer.out, writer.version == 3 ? "_\r\n" : "*-1\r\n");
    }
    if (verdict == WATCHED_UNDECIDED) link_wake(txn->client->base.link);
    return verdict != WATCHED_UNDECIDED;
}

static bool run_next(struct txn *txn)
{
    if (txn->next == txn->commands.size) {
        txn->stage = view_has_writes(&txn->view) ? TXN_COMMITTING : TXN_ENDING;
        return true;
    }
    if (txn->words.count == 0) txn->after_next = decode(txn, txn->next, &txn->words);
    struct call call = txn_call(txn, txn->words.at, txn->words.count, writer_of(txn));
    command_run_on_view(&call);
    txn->view.work += COMMAND_WORK;
    if (txn->reply.size > REPLY_SIZE_MAX)
        txn->view.failure = "the replies of a transaction may come to at most 32 MiB";
    if (call.form == FORM_LATER) return view_must_fetch(&txn->view) || txn->view.failure != NULL;
    txn->next = txn->after_next;
    txn->words.count = 0;
    return true;
}

static bool commit(struct txn *txn)
{
    struct link *link = txn->client->base.link;
    struct arena *arena = &txn->client->front->command_arena;
    Request request = REQUEST__INIT;
    struct error why;
    view_commit(&txn->view, arena, &request);
    bool is_valid = request_validate(&request, &why);
    bool needs_space = is_valid && request_needs_space(&request);
    bool must_wait = needs_space && admission_delay_write(link, request__get_packed_size(&request));
    if (!is_valid) {
        fail(txn, "ERR", why.message);
    } else if (!must_wait) {
        if (needs_space) admission_take_write(link);
        txn->holds_writes = false;
        submit(txn, &request);
    }
    arena_reset(arena);
    return !must_wait;
}

/* Any write ends a hold, so one that has nothing to commit sends an empty one. */
static void end(struct txn *txn)
{
    script_abandon(txn);
    txn->stage = TXN_ENDED;
    if (!txn->holds_writes) return;
    Request request = REQUEST__INIT;
    request.action = ACTION__TXN;
    submit(txn, &request);
}

static bool step(struct txn *txn)
{
    bool uses_view = txn->stage == TXN_CHECKING_WATCHES || txn->stage == TXN_RUNNING;
    if (uses_view && txn->view.failure != NULL) {
        fail(txn, "ERR", txn->view.failure);
        return true;
    }
    if (uses_view && view_must_fetch(&txn->view)) {
        fetch(txn, false);
        return true;
    }
    switch (txn->stage) {
    case TXN_BEGINNING: begin_attempt(txn); break;
    case TXN_CHECKING_WATCHES: return check_watches(txn);
    case TXN_RUNNING: return run_next(txn);
    case TXN_COMMITTING: return commit(txn);
    case TXN_ENDING: end(txn); break;
    case TXN_ENDED: break;
    }
    return true;
}

bool txn_continue(struct txn *txn)
{
    struct link *link = txn->client->base.link;
    txn->view.work = 0;
    while (!txn->awaits_reply && txn->stage != TXN_ENDED) {
        if (txn->view.work > TURN_WORK_MAX) {
            link_wake(link);
            return false;
        }
        if (!step(txn)) return false;
    }
    if (txn->awaits_reply) return false;
    pipeline_add_text(link, buffer_bytes(&txn->reply));
    txn_free(txn);
    return true;
}

void txn_reply(struct txn *txn, const Reply *reply)
{
    REQUIRE(txn->awaits_reply);
    txn->awaits_reply = false;
    bool is_commit = txn->stage == TXN_COMMITTING;
    if (txn->stage == TXN_ENDED) return;
    if (reply->outcome == OUTCOME__COMPACTED) {
        txn->stage = TXN_BEGINNING;
    } else if (reply->outcome == OUTCOME__UNKNOWN && !is_commit) {
        txn->holds_writes = false;
        fail(txn, "TRYAGAIN", "the leader did not answer in time");
    } else if (reply->outcome != OUTCOME__OK) {
        struct resp_writer writer = give_up(txn);
        reply_put_failure(&writer, reply);
    } else if (!is_commit) {
        view_take(&txn->view, reply);
    } else {
        REQUIRE(reply->n_results > 0);
        txn->conflict_count += !reply->results[0]->succeeded;
        txn->stage = reply->results[0]->succeeded ? TXN_ENDING : TXN_BEGINNING;
    }
}
