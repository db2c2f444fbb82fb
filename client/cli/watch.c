/* The command watch: a line for each event, written as soon as it comes. */
#include "client/cli/internal.h"

#include <errno.h>
#include <inttypes.h>

struct watching {
    struct cli *cli;
    uint64_t stream;
    uint64_t events_left;
    bool has_begun, is_over;
    enum exit_code code;
};

static void begin_line(struct cli *cli, const char *type, uint64_t revision)
{
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        json_put_string(&cli->json, "type", type);
        json_put_u64(&cli->json, "revision", revision);
    } else {
        buffer_printf(&cli->out, "%" PRIu64 "\t%s", revision, type);
    }
}

static void end_line(struct cli *cli)
{
    if (cli->flags.json) json_end_object(&cli->json);
    cli->json.needs_comma = false;
    buffer_put_u8(&cli->out, '\n');
}

static void add_field(struct cli *cli, struct lightcone_bytes bytes)
{
    buffer_put_u8(&cli->out, '\t');
    output_field(cli, bytes);
}

static void print_event(struct cli *cli, const struct lightcone_event *event)
{
    begin_line(cli, event->deleted ? "del" : "put", event->current->mod_revision);
    if (!cli->flags.json) {
        add_field(cli, event->current->key);
        if (!event->deleted || event->previous != NULL) add_field(cli, event->current->value);
        if (event->previous != NULL) add_field(cli, event->previous->value);
    } else if (event->deleted) {
        output_json_bytes(cli, "key", event->current->key);
    } else {
        output_json_key_value(cli, event->current, true);
    }
    if (cli->flags.json && event->previous != NULL) {
        json_begin_object(&cli->json, "previous");
        output_json_key_value(cli, event->previous, true);
        json_end_object(&cli->json);
    }
    end_line(cli);
}

static enum exit_code report_end(struct cli *cli, const struct lightcone_result *result)
{
    if (cli->flags.json) {
        begin_line(cli, "end", result->revision);
        if (result->outcome == LIGHTCONE_COMPACTED)
            json_put_i64(&cli->json, "compact_revision", result->number);
    }
    return output_cluster_outcome(cli, result, false);
}

static void on_result(void *context, const struct lightcone_result *result)
{
    struct watching *watching = context;
    struct cli *cli = watching->cli;
    if (!result->more) {
        watching->code = report_end(cli, result);
    } else if (result->event_count == 0 &&
               (watching->has_begun ? cli->flags.progress_ms != 0 : cli->flags.json)) {
        begin_line(cli, watching->has_begun ? "progress" : "start", result->revision);
        end_line(cli);
    }
    for (size_t i = 0; i < result->event_count && watching->events_left > 0; i++) {
        print_event(cli, result->events[i]);
        watching->events_left--;
    }
    output_flush(cli);
    watching->has_begun = true;
    watching->is_over = !result->more || watching->events_left == 0 || cli->write_errno != 0;
    if (watching->is_over) lightcone_cancel(cli->client, watching->stream);
}

enum exit_code command_watch(struct cli *cli, char **arguments)
{
    const struct cli_flags *flags = &cli->flags;
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_WATCH);
    request.span = span_of(flags, arguments[0]);
    request.revision = flags->revision;
    request.return_previous = flags->previous;
    request.progress_ms = flags->progress_ms;
    struct watching watching = {cli,
                                .events_left = flags->events != 0 ? flags->events : UINT64_MAX};
    struct lightcone_result refusal = {
        .outcome = lightcone_watch(cli->client, &request, on_result, &watching, &watching.stream),
        .message = lightcone_submit_error(cli->client)};
    if (refusal.outcome != LIGHTCONE_OK) return report_end(cli, &refusal);

    catch_interrupts();
    int interrupt = 0;
    while (interrupt == 0 && !watching.is_over) interrupt = wait_for_news(cli, UINT64_MAX);
    lightcone_cancel(cli->client, watching.stream);
    if (cli->write_errno == EINTR) {
        cli->write_errno = EPIPE; /* No failure to report, and nothing more to write. */
        interrupt = wait_for_news(cli, 0);
    }
    return interrupt != 0 ? (enum exit_code)(EXIT_SIGNALLED + interrupt) : watching.code;
}
