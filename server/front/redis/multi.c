/* MULTI and WATCH: the commands that wait for EXEC, and the keys that it depends on.
 *
 * WATCH notes each key's mod revision. That shows any change but one: a key that was missing, and
 * has been created and deleted again. For those EXEC searches this replica's history. */
#include "proto/support/cursor.h"
#include "server/front/redis/internal.h"

#define QUEUE_SIZE_MAX (16 * MIB)
#define WATCHED_SIZE_MAX MIB
#define CHANGES_PER_TURN_MAX 8192

static void unwatch(struct redis_client *client)
{
    buffer_free(&client->watched.keys);
    client->watched = (struct watched){0};
}

void multi_discard(struct redis_client *client)
{
    buffer_free(&client->multi.commands);
    client->multi = (struct multi){0};
    unwatch(client);
}

void multi_hand_over(struct redis_client *client, struct txn *txn)
{
    txn->is_exec = true;
    txn->commands = client->multi.commands;
    txn->command_count = client->multi.count;
    txn->watched = client->watched;
    client->multi = (struct multi){0};
    client->watched = (struct watched){0};
}

void multi_queue(struct call *call)
{
    struct multi *multi = &call->client->multi;
    if (!multi->is_refused) commands_append(&multi->commands, call);
    multi->count++;
    if (multi->commands.size <= QUEUE_SIZE_MAX) {
        resp_put_status(&call->writer, "QUEUED");
        return;
    }
    resp_put_error(&call->writer, "ERR the commands of a transaction may come to at most 16 MiB");
    multi->is_refused = true;
    buffer_free(&multi->commands);
}

/* Clients send a transaction's commands without waiting to hear of MULTI. They must not run one by
 * one, so a transaction that is refused is open all the same. */
void command_multi(struct call *call)
{
    struct multi *multi = &call->client->multi;
    if (multi->is_open) {
        resp_put_error(&call->writer, "ERR MULTI calls can not be nested");
        return;
    }
    bool is_offered = call_has_transactions(call, "MULTI");
    if (call->waits_at_gate) return;
    *multi = (struct multi){.is_open = true, .is_refused = !is_offered};
    if (is_offered) resp_put_status(&call->writer, "OK");
}

void command_exec(struct call *call)
{
    if (!call->client->multi.is_open) {
        resp_put_error(&call->writer, "ERR EXEC without MULTI");
    } else if (call->client->multi.is_refused) {
        resp_put_error(&call->writer,
                       "EXECABORT Transaction discarded because of previous errors.");
        multi_discard(call->client);
    } else {
        call->form = FORM_LATER;
    }
}

void command_discard(struct call *call)
{
    if (call->client->multi.is_open) {
        resp_put_status(&call->writer, "OK");
        multi_discard(call->client);
    } else {
        resp_put_error(&call->writer, "ERR DISCARD without MULTI");
    }
}

void command_watch(struct call *call)
{
    if (call->client->multi.is_open) {
        resp_put_error(&call->writer, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    for (size_t i = 1; i < call->word_count; i++) call_read(call, call->words[i]);
    if (call->form == FORM_LATER) return;
    struct watched *watched = &call->client->watched;
    for (size_t i = 1; i < call->word_count; i++) {
        if (watched->keys.size > WATCHED_SIZE_MAX) {
            call->txn->view.failure = "a connection may watch at most 1 MiB of keys";
            return;
        }
        buffer_put_sized(&watched->keys, call->words[i]);
        buffer_put_varint(&watched->keys, call_read(call, call->words[i])->mod_revision);
        buffer_put_varint(&watched->keys, call->txn->view.revision);
    }
    resp_put_status(&call->writer, "OK");
}

void command_unwatch(struct call *call)
{
    unwatch(call->client);
    resp_put_status(&call->writer, "OK");
}

struct watched_key {
    struct bytes key;
    uint64_t mod_revision, since;
};

static struct watched_key next_key(struct cursor *in)
{
    struct watched_key watched = {.key = cursor_sized(in)};
    watched.mod_revision = cursor_varint(in);
    watched.since = cursor_varint(in);
    return watched;
}

void watched_begin_check(struct watched *watched, struct view *view)
{
    watched->is_searching = false;
    for (struct cursor in = cursor_over(buffer_bytes(&watched->keys)); in.left > 0;)
        view_want(view, next_key(&in).key);
}

/* Reading them makes the commit depend on them. Also finds where the search is to begin. */
static bool have_same_revisions(struct watched *watched, struct view *view)
{
    watched->searched = (struct point){view->revision, 0};
    for (struct cursor in = cursor_over(buffer_bytes(&watched->keys)); in.left > 0;) {
        struct watched_key then = next_key(&in);
        struct view_key *now = view_read(view, then.key);
        REQUIRE(now != NULL);
        if (now->mod_revision != then.mod_revision) return false;
        if (now->exists || now->missing_since != 0) continue;
        now->missing_since = then.since;
        watched->searched.revision = min_u64(watched->searched.revision, then.since);
    }
    return true;
}

struct search {
    struct watched *watched;
    const struct view *view;
    size_t count;
    enum watch_verdict verdict;
};

static bool visit_change(void *context, struct bytes name, struct point after)
{
    struct search *search = context;
    if (after.revision >= search->view->revision) return false;
    const struct view_key *key = view_find(search->view, name);
    if (key != NULL && key->missing_since != 0 && key->missing_since <= after.revision) {
        search->verdict = WATCHED_TOUCHED;
    } else if (++search->count == CHANGES_PER_TURN_MAX) {
        search->verdict = WATCHED_UNDECIDED;
        search->watched->searched = (struct point){after.revision, after.changes - 1};
    }
    return search->verdict == WATCHED_UNTOUCHED;
}

/* Where it cannot tell, it aborts, which a client of WATCH must be ready for anyway. */
enum watch_verdict watched_check(struct watched *watched, struct view *view, struct client *client)
{
    if (watched->is_lost || (!watched->is_searching && !have_same_revisions(watched, view)))
        return WATCHED_TOUCHED;
    watched->is_searching = true;
    struct search search = {watched, view, 0, WATCHED_UNTOUCHED};
    if (watched->searched.revision < view->revision &&
        !client_scan_changes(client, watched->searched, visit_change, &search))
        return WATCHED_TOUCHED;
    return search.verdict;
}
