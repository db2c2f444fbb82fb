/* A Redis connection: it takes commands from the input for as long as the pipeline does.
 *
 * It is a client of its own, with no clock. The replica's receive of a command stands for the
 * invocation, and its send of the reply for the response. */
#include "proto/wire/http.h"
#include "proto/wire/protocol_guess.h"
#include "server/front/redis/internal.h"

#include <stdlib.h>

/* Many clients write a whole pipeline before they read, so the input must be able to run ahead. */
#define INPUT_SIZE_HIGH (2 * RESP_COMMAND_SIZE_MAX)
#define UNAUTHENTICATED_COMMAND_SIZE_MAX (4 * KIB)
#define UNAUTHENTICATED_OUTPUT_SIZE_MAX (64 * KIB)
#define CAPACITY_KEPT (16 * KIB)
#define COMMANDS_PER_TURN_MAX 4096

/* Long enough for a person to type AUTH. */
#define AUTH_TIMEOUT_MS 30000
#define STALL_TIMEOUT_MS 60000

static struct bytes input_of(const struct redis_client *client)
{
    if (client->input.size == 0) return (struct bytes){0};
    return bytes_of(client->input.data + client->input_taken,
                    client->input.size - client->input_taken);
}

static void quit_with_error(struct link *link, const char *context, const char *problem)
{
    struct redis_client *client = link->context;
    struct buffer text = {0};
    resp_put_error(&(struct resp_writer){&text, client->version}, "ERR %s%s", context, problem);
    pipeline_add_text(link, buffer_bytes(&text));
    buffer_free(&text);
    client->is_quitting = true;
    link_linger(link);
}

/* Where no token is needed, a client is let in without a word. */
static void admit_if_open(struct link *link)
{
    struct error why;
    enum access access = admission_authenticate(link, (struct bytes){0}, &why);
    if (access != ACCESS_NONE && !admission_admit_client(link, access, &why))
        quit_with_error(link, "", "max number of clients reached");
}

/* False if the command must wait. */
static bool run_command(struct link *link, struct buffer *text)
{
    struct redis_client *client = link->context;
    struct call call = {
        .link = link,
        .client = client,
        .words = client->parser.words,
        .word_count = client->parser.word_count,
        .writer = {text, client->version},
        .request = REQUEST__INIT,
    };
    text->size = 0;
    command_run(&call);
    if (call.waits_at_gate) {
        if (list_is_empty(&client->at_gate)) list_append(&client->front->at_gate, &client->at_gate);
        arena_reset(&client->front->command_arena);
        return false;
    }
    bool is_taken = call.form == FORM_TEXT ||
                    (call.form == FORM_LATER ? txn_start(&call) : pipeline_start(&call));
    if (call.form == FORM_TEXT) pipeline_add_text(link, buffer_bytes(text));
    arena_reset(&client->front->command_arena);
    return is_taken;
}

/* Returns whether it has taken every command that is there. */
static bool take_commands(struct link *link)
{
    struct redis_client *client = link->context;
    struct buffer text = {0};
    enum resp_result result = RESP_COMPLETE;
    pipeline_begin_batch(link);
    for (size_t count = 0; !client->is_quitting; count++) {
        if (count == COMMANDS_PER_TURN_MAX) {
            link_wake(link);
            break;
        }
        if (client->txn != NULL && !txn_continue(client->txn)) break;
        if (!pipeline_has_room(link)) break;
        bool is_admitted = link->access != ACCESS_NONE;
        result = resp_parse(&client->parser, input_of(client),
                            is_admitted ? RESP_COMMAND_SIZE_MAX : UNAUTHENTICATED_COMMAND_SIZE_MAX);
        if (result == RESP_MALFORMED)
            quit_with_error(link, "Protocol error: ", client->parser.problem);
        if (result != RESP_COMPLETE) break;
        if (client->parser.word_count > 0 && !run_command(link, &text)) break;
        client->input_taken += client->parser.size;
        resp_next(&client->parser);
        if (!is_admitted && link_backlog(link) > UNAUTHENTICATED_OUTPUT_SIZE_MAX)
            client->is_quitting = true;
    }
    buffer_free(&text);
    return result == RESP_INCOMPLETE;
}

static void regulate_input(struct link *link)
{
    struct redis_client *client = link->context;
    size_t left = client->is_quitting ? 0 : input_of(client).size;
    if (left == 0) {
        buffer_reset(&client->input, CAPACITY_KEPT);
        client->input_taken = 0;
    } else if (client->input_taken >= left) {
        buffer_drop_front(&client->input, client->input_taken);
        client->input_taken = 0;
    }
    bool pauses = left >= INPUT_SIZE_HIGH;
    if (pauses != client->is_paused) link_pause_reading(link, pauses);
    client->is_paused = pauses;

    /* A client that writes and does not read would wait for us for ever, and we for it. */
    if (link->access != ACCESS_NONE)
        link_set_timeout(link, pauses || client->is_quitting ? STALL_TIMEOUT_MS : 0);
}

static void resume(struct link *link)
{
    struct redis_client *client = link->context;
    if (link->access == ACCESS_NONE && !client->is_quitting) admit_if_open(link);
    if (take_commands(link) && link->input_has_ended) client->is_quitting = true;
    regulate_input(link);
    if (client->is_quitting && client->pipeline.slot_count == 0) link->is_ending = true;
    client_end_batch(&client->base);
}

/* The start alone does not tell, since "GET /a" is a command too. */
static bool is_http_get(struct bytes bytes)
{
    struct http_request request;
    return bytes_start_with(bytes, bytes_of_string("GET /")) &&
           http_parse(bytes, &request) == HTTP_COMPLETE;
}

static void receive(struct link *link, struct bytes bytes)
{
    struct redis_client *client = link->context;
    if (!client->has_spoken && !client->is_quitting && is_http_get(bytes)) {
        protocol_refuse_foreign(&link->outgoing, bytes, "a replica's port for Redis clients");
        link_touch(link);
        client->is_quitting = true;
    }
    client->has_spoken = true;
    buffer_put(&client->input, bytes);
    resume(link);
}

static void seal(struct link *link)
{
    struct redis_client *client = link->context;
    client_record_send(&client->base);
}

static void trim(struct link *link)
{
    struct redis_client *client = link->context;
    client_trim(&client->base);
}

static size_t buffered(const struct link *link)
{
    const struct redis_client *client = link->context;
    return client->input.size + client->pipeline.held_size + client->multi.commands.size +
           client->watched.keys.size + (client->txn != NULL ? txn_size(client->txn) : 0);
}

static void closed(struct link *link, const char *reason)
{
    (void)reason;
    struct redis_client *client = link->context;
    if (client->txn != NULL) txn_free(client->txn);
    multi_discard(client);
    list_remove(&client->at_gate);
    client_close(&client->base);
    buffer_free(&client->input);
    resp_parser_free(&client->parser);
    pipeline_free(&client->pipeline);
    free(client);
}

static struct link *accept_link(struct front *front, void *channel, const char *name)
{
    static const struct link_protocol protocol = {
        .received = receive,
        .resume = resume,
        .seal = seal,
        .buffered = buffered,
        .trim = trim,
        .closed = closed,
    };
    static const struct client_events events = {.reply = pipeline_reply};
    struct redis_client *client = allocate_zeroed(1, sizeof *client);
    client->front = CONTAINER_OF(front, struct redis_front, front);
    client->version = 2;
    list_init(&client->at_gate);
    pipeline_init(&client->pipeline);

    struct node *node = client->front->node;
    struct link *link = link_accept(node_transport(node), channel, name, &protocol, client);
    client_open(&client->base, node_clients(node), link, node_random(node) | CLIENT_ID_BIT,
                &events);
    link_set_timeout(link, AUTH_TIMEOUT_MS);
    admit_if_open(link);
    link_wake(link);
    return link;
}

void redis_front_tick(struct front *front)
{
    LIST_FOR_EACH (member, &CONTAINER_OF(front, struct redis_front, front)->at_gate) {
        list_remove(member);
        link_wake(CONTAINER_OF(member, struct redis_client, at_gate)->base.link);
    }
}

static void close_front(struct front *front)
{
    struct redis_front *redis = CONTAINER_OF(front, struct redis_front, front);
    cursors_free(&redis->cursors);
    scripts_free(&redis->scripts);
    arena_free(&redis->command_arena);
    arena_free(&redis->read_arena);
    free(redis);
}

struct front *redis_front_open(struct node *node, struct script_host *script_host)
{
    struct redis_front *redis = allocate_zeroed(1, sizeof *redis);
    redis->front =
        (struct front){.accept = accept_link, .close = close_front, .outlives_input = true};
    redis->node = node;
    list_init(&redis->at_gate);
    scripts_init(&redis->scripts, script_host);
    return &redis->front;
}
