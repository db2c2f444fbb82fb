/* EVAL and SCRIPT: the replica's side of the talk with the interpreter.
 *
 * A script is one command of a transaction, and its calls run on that transaction's view. The
 * interpreter serves one at a time, from the start of the script to its end but not to its commit.
 * The command is run again whenever there is news, and goes on from where it stands. */
#include "proto/support/log.h"
#include "proto/support/text.h"
#include "server/front/redis/internal.h"
#include "server/front/redis/lua/interpreter.h"

#define CAPACITY_KEPT (64 * KIB)
#define NO_SCRIPT "NOSCRIPT No matching script. Please use EVAL."

static struct scripts *scripts_of(const struct txn *txn)
{
    return &txn->client->front->scripts;
}

void scripts_init(struct scripts *scripts, struct script_host *host)
{
    *scripts = (struct scripts){.host = host};
    list_init(&scripts->queue);
    script_cache_init(&scripts->cache);
}

static void forget_input(struct scripts *scripts)
{
    buffer_free(&scripts->input);
    resp_parser_free(&scripts->parser);
    scripts->parser = (struct resp_parser){0};
}

void scripts_free(struct scripts *scripts)
{
    REQUIRE(scripts->running == NULL && list_is_empty(&scripts->queue));
    if (scripts->host != NULL) scripts->host->stop(scripts->host);
    forget_input(scripts);
    buffer_free(&scripts->output);
    script_cache_clear(&scripts->cache);
}

static void wake_next(struct scripts *scripts)
{
    if (scripts->running == NULL && !list_is_empty(&scripts->queue))
        link_wake(
            CONTAINER_OF(scripts->queue.next, struct txn, script.in_queue)->client->base.link);
}

static void release(struct scripts *scripts)
{
    scripts->running = NULL;
    wake_next(scripts);
}

void script_abandon(struct txn *txn)
{
    struct scripts *scripts = scripts_of(txn);
    list_remove(&txn->script.in_queue);
    if (scripts->running == txn) {
        scripts->host->stop(scripts->host);
        forget_input(scripts);
        scripts->running = NULL;
    }
    wake_next(scripts);
}

/* One for which other writes are being held goes first. */
static bool acquire(struct txn *txn)
{
    struct scripts *scripts = scripts_of(txn);
    struct list *link = &txn->script.in_queue;
    if (list_is_empty(link))
        list_append(txn->holds_writes ? scripts->queue.next : &scripts->queue, link);
    if (scripts->running != NULL || scripts->queue.next != link) return false;
    list_remove(link);
    scripts->running = txn;
    return true;
}

void redis_front_script_said(struct front *front, struct bytes bytes)
{
    struct scripts *scripts = &CONTAINER_OF(front, struct redis_front, front)->scripts;
    if (scripts->running == NULL || scripts->input.size > 2 * SCRIPT_MESSAGE_SIZE_MAX) {
        scripts->host->stop(scripts->host);
        redis_front_script_ended(front, "the interpreter spoke out of turn");
        return;
    }
    buffer_put(&scripts->input, bytes);
    link_wake(scripts->running->client->base.link);
}

void redis_front_script_ended(struct front *front, const char *why)
{
    struct scripts *scripts = &CONTAINER_OF(front, struct redis_front, front)->scripts;
    forget_input(scripts);
    if (scripts->running == NULL) return;
    scripts->running->view.failure = why;
    link_wake(scripts->running->client->base.link);
    release(scripts);
}

/* The message is the verb, the text, and then the words. */
static void tell(struct txn *txn, const char *verb, struct bytes text, const struct bytes *words,
                 size_t count)
{
    struct scripts *scripts = scripts_of(txn);
    struct resp_writer writer = {&scripts->output, 2};
    resp_begin_array(&writer, 2 + count);
    resp_put_string(&writer, verb);
    resp_put_bulk(&writer, text);
    for (size_t i = 0; i < count; i++) resp_put_bulk(&writer, words[i]);
    struct error error;
    if (!scripts->host->send(scripts->host, buffer_bytes(writer.out), &error)) {
        log_warning("%s", error.message);
        txn->view.failure = "the interpreter of scripts cannot start: see the replica's log";
    }
    buffer_reset(writer.out, CAPACITY_KEPT);
}

/* False if it must wait for a fetch. */
static bool serve_call(struct txn *txn, const struct resp_parser *message)
{
    struct buffer reply = {0};
    struct resp_writer writer = {&reply, resp_word_is(message->words[0], "call3") ? 3 : 2};
    struct call call = txn_call(txn, message->words + 1, message->word_count - 1, writer);
    call.is_from_script = true;
    command_run_on_view(&call);
    if (call.form != FORM_LATER) tell(txn, "reply", buffer_bytes(&reply), NULL, 0);
    buffer_free(&reply);
    return call.form != FORM_LATER;
}

static void log_line(struct bytes level, struct bytes text)
{
    log_write(resp_word_is(level, "warning") ? LOG_WARNING
              : resp_word_is(level, "info")  ? LOG_INFO
                                             : LOG_DEBUG,
              "a script says: %.*s", (int)min_u64(text.size, KIB), (const char *)text.data);
}

enum progress_of_script { SCRIPT_GOES_ON, SCRIPT_DONE, SCRIPT_INVALID };

/* Serves what the interpreter has said. At its end, the reply has been put. */
static enum progress_of_script listen_to_script(struct call *call)
{
    struct txn *txn = call->txn;
    struct scripts *scripts = scripts_of(txn);
    struct resp_parser *message = &scripts->parser;
    enum progress_of_script progress = SCRIPT_GOES_ON;
    while (progress == SCRIPT_GOES_ON && txn->view.failure == NULL) {
        enum resp_result result =
            resp_parse(message, buffer_bytes(&scripts->input), SCRIPT_MESSAGE_SIZE_MAX);
        if (result == RESP_INCOMPLETE) break;
        if (result == RESP_MALFORMED || message->word_count < 2) {
            txn->view.failure = "the interpreter's message is malformed";
            break;
        }
        struct bytes verb = message->words[0];
        if (resp_word_is(verb, "log")) {
            log_line(message->words[1], message->words[message->word_count - 1]);
        } else if (resp_word_is(verb, "done") || resp_word_is(verb, "invalid")) {
            progress = resp_word_is(verb, "done") ? SCRIPT_DONE : SCRIPT_INVALID;
            buffer_put(call->writer.out, message->words[1]);
            release(scripts);
        } else if (!serve_call(txn, message)) {
            break;
        }
        buffer_drop_front(&scripts->input, message->size);
        resp_next(message);
    }
    if (scripts->input.size == 0) buffer_reset(&scripts->input, CAPACITY_KEPT);
    call->form = progress == SCRIPT_GOES_ON ? FORM_LATER : FORM_TEXT;
    return progress;
}

static bool is_running(const struct call *call)
{
    return call->txn != NULL && !call->only_looks_ahead &&
           scripts_of(call->txn)->running == call->txn;
}

/* False after an error. */
static bool check_body(struct call *call, struct bytes body)
{
    if (call->client->front->scripts.host == NULL) {
        resp_put_error(&call->writer, "ERR this replica runs no scripts");
    } else if (body.size > SCRIPT_SIZE_MAX) {
        resp_put_error(&call->writer, "ERR a script may be at most 1 MiB");
    } else {
        return true;
    }
    return false;
}

static bool take_key_count(struct call *call, size_t *key_count)
{
    int64_t count;
    if (!text_parse_i64(call->words[2], &count)) {
        resp_put_error(&call->writer, NOT_AN_INTEGER);
    } else if (count < 0) {
        resp_put_error(&call->writer, "ERR Number of keys can't be negative");
    } else if ((uint64_t)count > call->word_count - 3) {
        resp_put_error(&call->writer, "ERR Number of keys can't be greater than number of args");
    } else {
        *key_count = (size_t)count;
        return true;
    }
    return false;
}

/* They are fetched beforehand, so that the interpreter need not wait for them. */
static bool has_keys(struct call *call, size_t key_count)
{
    bool has_all = true;
    for (size_t i = 3; i < 3 + key_count; i++) {
        if (call->words[i].size >= 1 && call->words[i].size <= KEY_SIZE_MAX)
            has_all &= view_want(&call->txn->view, call->words[i]);
    }
    return has_all;
}

static bool declares_no_writes(struct bytes body)
{
    if (!bytes_start_with(body, bytes_of_string("#!"))) return false;
    const uint8_t *end = memchr(body.data, '\n', body.size);
    size_t size = end != NULL ? (size_t)(end - body.data) : body.size;
    return memmem(body.data, size, "no-writes", strlen("no-writes")) != NULL;
}

static void begin_script(struct call *call, bool is_by_digest)
{
    struct bytes body = call->words[1];
    size_t key_count;
    if (is_by_digest && body.size != SCRIPT_DIGEST_SIZE) {
        resp_put_error(&call->writer, NO_SCRIPT);
        return;
    }
    if (!take_key_count(call, &key_count)) return;
    if (is_by_digest && !script_cache_find(&call->client->front->scripts.cache, body, &body)) {
        /* It may have been evicted while it waited for its turn. */
        if (call->txn != NULL && !call->only_looks_ahead) script_abandon(call->txn);
        resp_put_error(&call->writer, NO_SCRIPT);
        return;
    }
    if (!check_body(call, body)) return;
    call->form = FORM_LATER;
    if (call->txn == NULL || !has_keys(call, key_count) || call->only_looks_ahead ||
        !acquire(call->txn))
        return;
    call->txn->script.only_reads = resp_word_is(call->words[0], "eval_ro") ||
                                   resp_word_is(call->words[0], "evalsha_ro") ||
                                   declares_no_writes(body);
    tell(call->txn, call->writer.version == 3 ? "run3" : "run2", body, call->words + 2,
         call->word_count - 2);
}

void command_eval(struct call *call)
{
    if (!is_running(call)) {
        begin_script(call, false);
    } else if (listen_to_script(call) == SCRIPT_DONE) {
        script_cache_add(&call->client->front->scripts.cache, call->words[1]);
    }
}

void command_evalsha(struct call *call)
{
    if (is_running(call)) {
        listen_to_script(call);
    } else {
        begin_script(call, true);
    }
}

static void load(struct call *call)
{
    struct bytes body = call->words[2];
    if (!is_running(call)) {
        if (!check_body(call, body)) return;
        call->form = FORM_LATER;
        if (call->txn != NULL && acquire(call->txn)) tell(call->txn, "check", body, NULL, 0);
    } else if (listen_to_script(call) == SCRIPT_DONE) {
        char digest[SCRIPT_DIGEST_SIZE + 1];
        script_digest(body, digest);
        script_cache_add(&call->client->front->scripts.cache, body);
        resp_put_string(&call->writer, digest);
    }
}

static void flush(struct call *call)
{
    struct error why;
    if (!call_has_only_flush_mode(call, 2)) {
        resp_put_error(&call->writer, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
    } else if (!access_allows(call->link->access, ACCESS_WRITE, &why)) {
        admission_count_denial(call->link);
        resp_put_error(&call->writer, "NOPERM %s", why.message);
    } else {
        script_cache_clear(&call->client->front->scripts.cache);
        resp_put_status(&call->writer, "OK");
    }
}

static void put_existence(struct call *call)
{
    struct bytes unused;
    resp_begin_array(&call->writer, call->word_count - 2);
    for (size_t i = 2; i < call->word_count; i++)
        resp_put_integer(&call->writer, script_cache_find(&call->client->front->scripts.cache,
                                                          call->words[i], &unused));
}

void command_script(struct call *call)
{
    struct bytes subcommand = call->words[1];
    if (resp_word_is(subcommand, "load")) {
        call->word_count == 3 ? load(call) : call_refuse_arity(call, "script|load");
    } else if (resp_word_is(subcommand, "exists")) {
        call->word_count > 2 ? put_existence(call) : call_refuse_arity(call, "script|exists");
    } else if (resp_word_is(subcommand, "flush")) {
        flush(call);
    } else if (resp_word_is(subcommand, "kill")) { /* None keeps the replica busy. */
        resp_put_error(&call->writer, "NOTBUSY No scripts in execution right now.");
    } else {
        call_refuse_subcommand(call, "script");
    }
}
