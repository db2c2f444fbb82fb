/* The commands about the keys themselves: which there are, and their names. */
#include "proto/support/text.h"
#include "server/front/redis/internal.h"
#include "server/front/redis/resp/glob.h"

#define SCAN_COUNT_DEFAULT 10
#define PATTERN_TOO_LONG "ERR a pattern may be no longer than a key"

void command_type(struct call *call)
{
    struct steps steps = call_steps(call, FORM_TYPE);
    steps_read(&steps, call->words[1])->options->keys_only = true;
}

void command_rename(struct call *call)
{
    bool only_if_free = resp_word_is(call->words[0], "renamenx");
    const struct view_key *from = call_read(call, call->words[1]);
    const struct view_key *taken = only_if_free ? call_read(call, call->words[2]) : NULL;
    if (call->form == FORM_LATER) return;
    if (!from->exists) {
        resp_put_error(&call->writer, "ERR no such key");
        return;
    }
    bool moves = !bytes_equal(call->words[1], call->words[2]) && (taken == NULL || !taken->exists);
    if (moves) {
        struct view *view = &call->txn->view;
        struct view_key *to = view_put(view, call->words[2], buffer_bytes(&from->value));
        view_expire(view, to, from->ttl_ms);
        to->lease = from->lease;
        view_delete(view, from->key);
    }
    if (only_if_free) {
        resp_put_integer(&call->writer, moves);
    } else {
        resp_put_status(&call->writer, "OK");
    }
}

static void put_listing(struct call *call, const struct listing *listing)
{
    resp_begin_array(&call->writer, listing->count);
    buffer_put(call->writer.out, buffer_bytes(&listing->text));
    call->txn->view.work += listing->text.size;
}

void command_keys(struct call *call)
{
    if (call->words[1].size > KEY_SIZE_MAX) {
        resp_put_error(&call->writer, PATTERN_TOO_LONG);
        return;
    }
    const struct listing *listing = call_list(call, call->words[1], (struct bytes){0}, false);
    if (listing != NULL) put_listing(call, listing);
}

void command_dbsize(struct call *call)
{
    if (call->txn != NULL) {
        const struct listing *all = call_list(call, bytes_of_string("*"), (struct bytes){0}, true);
        if (all != NULL) resp_put_integer(&call->writer, (int64_t)all->count);
        return;
    }
    struct steps steps = call_steps(call, FORM_SIZE);
    Step *step = steps_read(&steps, ZERO_BYTE);
    step->range_end = field_of_bytes(ZERO_BYTE);
    step->options->count_only = true;
}

bool call_has_only_flush_mode(const struct call *call, size_t at)
{
    return call->word_count == at ||
           (call->word_count == at + 1 &&
            (resp_word_is(call->words[at], "sync") || resp_word_is(call->words[at], "async")));
}

void command_flushdb(struct call *call)
{
    if (!call_has_only_flush_mode(call, 1)) {
        resp_put_error(&call->writer, SYNTAX_ERROR);
        return;
    }
    struct steps steps = call_steps(call, FORM_STORED);
    steps_delete(&steps, ZERO_BYTE)->range_end = field_of_bytes(ZERO_BYTE);
}

static void begin_last_page(struct call *call)
{
    resp_begin_array(&call->writer, 2);
    resp_put_string(&call->writer, "0");
}

/* Returns the error, or NULL. */
static const char *take_scan_options(struct call *call, bool *wants_strings)
{
    for (size_t at = 2; at < call->word_count; at += 2) {
        if (at + 1 == call->word_count) return SYNTAX_ERROR;
        struct bytes argument = call->words[at + 1];
        int64_t count;
        if (resp_word_is(call->words[at], "match")) {
            if (argument.size > KEY_SIZE_MAX) return PATTERN_TOO_LONG;
            call->pattern = argument;
        } else if (resp_word_is(call->words[at], "type")) {
            *wants_strings = resp_word_is(argument, "string");
        } else if (!resp_word_is(call->words[at], "count")) {
            return SYNTAX_ERROR;
        } else if (!text_parse_i64(argument, &count)) {
            return NOT_AN_INTEGER;
        } else {
            if (count < 1) return SYNTAX_ERROR;
            call->request.limit = (uint32_t)min_u64((uint64_t)count, ITEMS_MAX);
        }
    }
    return NULL;
}

void command_scan(struct call *call)
{
    Request *request = &call->request;
    uint64_t cursor;
    struct bytes after = {0};
    bool wants_strings = true;
    call->pattern = bytes_of_string("*");
    request->limit = SCAN_COUNT_DEFAULT;
    const char *problem = text_parse_u64(call->words[1], &cursor)
                              ? take_scan_options(call, &wants_strings)
                              : "ERR invalid cursor";
    if (problem == NULL && cursor != 0 &&
        !cursors_find(&call->client->front->cursors, cursor, &after))
        problem = "ERR invalid cursor: it is too old, or another replica's. Start again from 0";
    if (problem != NULL) {
        resp_put_error(&call->writer, "%s", problem);
        return;
    }
    if (!wants_strings) { /* There is no other type. */
        begin_last_page(call);
        resp_begin_array(&call->writer, 0);
        return;
    }
    if (call->txn != NULL) { /* COUNT is only a hint. */
        const struct listing *rest = call_list(call, call->pattern, after, false);
        if (rest == NULL) return;
        begin_last_page(call);
        put_listing(call, rest);
        return;
    }
    request->action = ACTION__LIST;
    request->key = field_of_bytes(glob_prefix(call->pattern));
    request->after = field_of_bytes(after);
    call->form = FORM_PAGE;
}
