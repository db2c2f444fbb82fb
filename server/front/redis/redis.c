/* A Redis connection: it takes commands from the input for as long as the pipeline does.
 *
 * It is a client of its own, with no clock. The replica's receive of a command stands for the
 * invocation, and its send of the reply for the response. */
#include "server/front/redis/internal.h"

#include <stdlib.h>

/* Many clients write a whole pipeline before they read, so the input must be able to run ahead. */
#define INPUT_SIZE_HIGH (2 * RESP_COMMAND_SIZE_MAX)
#define STRANGER_COMMAND_SIZE_MAX (4 * KIB)
#define STRANGER_OUTPUT_SIZE_MAX (64 * KIB)
#define CAPACITY_KEPT (16 * KIB)
#define COMMANDS_PER_TURN_MAX 4096

/* Long enough for a person to type AUTH. */
#define PATIENCE_MS 30000

static struct bytes input_of(const struct redis_client *client)
{
    if (client->input.size == 0) return (struct bytes){0};
    return bytes_of(client->input.data + client->input_taken,
                    client->input.size - client->input_taken);
}

static void quit_with_error(struct link *link, const char *context, const char *problem)
{
    struct redis_client *client = link->session;
    struct buffer text = {0};
    resp_put_error(&(struct resp_writer){&text, client->version}, "ERR %s%s", context, problem);
    pipeline_add_text(link, buffer_bytes(&text));
    buffer_free(&text);
    client->is_quitting = true;
}

/* Where no token is needed, a client is let in without a word. */
static void admit_if_open(struct link *link)
{
    struct error why;
    enum access access = access_of_client(&link->node->config.admission.policy, &link->certificate,
                                          (struct bytes){0}, &why);
    if (access != ACCESS_NONE && !admission_admit(link, access, &why))
        quit_with_error(link, "", "max number of clients reached");
}

/* False if the command must wait. */
static bool run_command(struct link *link, struct buffer *text)
{
    struct redis_client *client = link->session;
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
    bool is_taken = call.form == FORM_TEXT || pipeline_start(&call);
    if (call.form == FORM_TEXT) pipeline_add_text(link, buffer_bytes(text));
    arena_reset(&link->node->frame_arena);
    link_bound_trace(link);
    return is_taken;
}

/* Returns whether it has taken every command that is there. */
static bool take_commands(struct link *link)
{
    struct redis_client *client = link->session;
    struct buffer text = {0};
    enum resp_result result = RESP_COMPLETE;
    pipeline_begin_batch(link);
    for (size_t count = 0; !client->is_quitting && pipeline_has_room(link); count++) {
        if (count == COMMANDS_PER_TURN_MAX) {
            link_wake(link);
            break;
        }
        bool is_stranger = link->access == ACCESS_NONE;
        result = resp_parse(&client->parser, input_of(client),
                            is_stranger ? STRANGER_COMMAND_SIZE_MAX : RESP_COMMAND_SIZE_MAX);
        if (result == RESP_MALFORMED)
            quit_with_error(link, "Protocol error: ", client->parser.problem);
        if (result != RESP_COMPLETE) break;
        if (client->parser.word_count > 0 && !run_command(link, &text)) break;
        client->input_taken += client->parser.size;
        resp_next(&client->parser);
        if (is_stranger && link_backlog(link) > STRANGER_OUTPUT_SIZE_MAX)
            client->is_quitting = true;
    }
    buffer_free(&text);
    return result == RESP_INCOMPLETE;
}

static void regulate_input(struct link *link)
{
    struct redis_client *client = link->session;
    size_t left = client->is_quitting ? 0 : input_of(client).size;
    if (left == 0) {
        buffer_reset(&client->input, CAPACITY_KEPT);
        client->input_taken = 0;
    } else if (client->input_taken >= left) {
        buffer_drop_front(&client->input, client->input_taken);
        client->input_taken = 0;
    }
    struct host *host = link->node->host;
    bool pauses = left >= INPUT_SIZE_HIGH;
    if (pauses != client->is_paused) host->operations->pause(host, link->channel, pauses);
    client->is_paused = pauses;

    /* A client that writes and does not read would wait for us for ever, and we for it. */
    if (link->access != ACCESS_NONE)
        link->deadline_ms =
            pauses || client->is_quitting ? link->node->core.now_ms + 2 * PATIENCE_MS : 0;
}

static void resume(struct link *link)
{
    struct redis_client *client = link->session;
    if (link->access == ACCESS_NONE && !client->is_quitting) admit_if_open(link);
    if (take_commands(link) && link->input_has_ended) client->is_quitting = true;
    regulate_input(link);
    if (client->is_quitting && client->pipeline.slot_count == 0) link->is_ending = true;
    if (link->node->is_formed) persistence_assess(link->node);
}

static void receive(struct link *link, struct bytes bytes)
{
    struct redis_client *client = link->session;
    buffer_put(&client->input, bytes);
    resume(link);
}

static void seal(struct link *link)
{
    if (link->topics == 0) return;
    recorder_send(&link->node->recorder, link->party, link->topics, &link->annotations);
    link->topics = 0;
}

static size_t buffered(const struct link *link)
{
    const struct redis_client *client = link->session;
    return client->input.size + client->pipeline.held_size;
}

static void closed(struct link *link, const char *reason)
{
    (void)reason;
    struct redis_client *client = link->session;
    buffer_free(&client->input);
    resp_parser_free(&client->parser);
    pipeline_free(&client->pipeline);
    free(client);
}

struct link *node_accept_redis(struct node *node, void *channel, const char *name)
{
    static const struct link_protocol protocol = {
        .received = receive,
        .resume = resume,
        .reply = pipeline_reply,
        .seal = seal,
        .buffered = buffered,
        .closed = closed,
    };
    struct redis_client *client = allocate_zeroed(1, sizeof *client);
    client->version = 2;
    pipeline_init(&client->pipeline);

    node_read_clocks(node);
    struct link *link = link_new(node, channel, name, &protocol);
    link->session = client;
    link->party = node->host->operations->random(node->host) | CLIENT_ID_BIT;
    link->deadline_ms = node->core.now_ms + PATIENCE_MS;
    admission_add_stranger(link);
    admit_if_open(link);
    link_wake(link);
    return link;
}
