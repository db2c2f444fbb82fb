/* The commands on leases. */
#include "client/cli/internal.h"
#include "client/cli/lease_id.h"
#include "proto/support/text.h"

#include <inttypes.h>

bool parse_lease(const char *text, int64_t *lease)
{
    struct error error;
    bool ok = lease_id_parse(bytes_of_string(text), lease, &error) &&
              (*lease != 0 || error_set(&error, "no lease has the id 0"));
    if (!ok) output_complain("%s", error.message);
    return ok;
}

/* A line, or the members of a JSON object that is open. */
static void print_lease(struct cli *cli, const struct lightcone_lease *lease)
{
    if (cli->flags.json) {
        output_json_lease(cli, "lease", lease->id);
        json_put_u64(&cli->json, "ttl_ms", lease->ttl_ms);
        json_put_u64(&cli->json, "remaining_ms", lease->remaining_ms);
    } else {
        buffer_printf(&cli->out, "%s\t%" PRIu64 "ms left of %" PRIu64 "ms\n",
                      lease_id_format(lease->id).text, lease->remaining_ms, lease->ttl_ms);
    }
}

static enum exit_code report_renewal(struct cli *cli, const struct lightcone_result *result)
{
    if (cli->flags.json) json_begin_object(&cli->json, NULL);
    if (result->lease_count > 0) print_lease(cli, result->leases[0]);
    return output_cluster_outcome(cli, result, true);
}

enum exit_code command_lease_grant(struct cli *cli, char **arguments)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_GRANT);
    if (!text_parse_duration(arguments[0], &request.ttl_ms)) {
        output_complain("'%s' is not a duration such as 10s or 5m", arguments[0]);
        return EXIT_BAD_INPUT;
    }
    if (cli->flags.lease != NULL && !parse_lease(cli->flags.lease, &request.lease))
        return EXIT_BAD_INPUT;
    const struct lightcone_result *result = lightcone_execute(cli->client, &request);
    if (cli->flags.json || result->lease_count == 0) return report_renewal(cli, result);
    buffer_printf(&cli->out, "%s\n", lease_id_format(result->leases[0]->id).text);
    return EXIT_DONE;
}

enum exit_code command_lease_renew(struct cli *cli, char **arguments)
{
    int64_t lease;
    if (!parse_lease(arguments[0], &lease)) return EXIT_BAD_INPUT;
    return report_renewal(cli, lightcone_lease_renew(cli->client, lease));
}

struct keeping {
    struct cli *cli;
    enum exit_code code;
};

static void on_renewal(void *context, const struct lightcone_result *result)
{
    struct keeping *keeping = context;
    keeping->code = report_renewal(keeping->cli, result);
}

enum exit_code command_lease_keep_alive(struct cli *cli, char **arguments)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_RENEW);
    if (!parse_lease(arguments[0], &request.lease)) return EXIT_BAD_INPUT;
    struct keeping keeping = {cli, EXIT_DONE};
    uint64_t stream;
    REQUIRE(lightcone_lease_keep(cli->client, &request, on_renewal, &keeping, &stream) ==
            LIGHTCONE_OK);
    catch_interrupts();
    int interrupt = 0;
    while (interrupt == 0 && keeping.code == EXIT_DONE) interrupt = wait_for_news(cli, UINT64_MAX);
    lightcone_cancel(cli->client, stream);
    return interrupt != 0 ? (enum exit_code)(EXIT_SIGNALLED + interrupt) : keeping.code;
}

enum exit_code command_lease_revoke(struct cli *cli, char **arguments)
{
    int64_t lease;
    if (!parse_lease(arguments[0], &lease)) return EXIT_BAD_INPUT;
    const struct lightcone_result *result = lightcone_lease_revoke(cli->client, lease);
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        output_json_lease(cli, "lease", lease);
        if (result->outcome == LIGHTCONE_OK) json_put_i64(&cli->json, "count", result->number);
        if (result->revision != 0) json_put_u64(&cli->json, "revision", result->revision);
    } else if (result->outcome == LIGHTCONE_OK) {
        buffer_put_string(&cli->out, "OK\n");
    }
    return output_cluster_outcome(cli, result, true);
}

/* Prints this page of a lease's keys and all that follow. Returns the last. */
static const struct lightcone_result *print_keys(struct cli *cli, struct lightcone_request *request,
                                                 const struct lightcone_result *page)
{
    if (cli->flags.json) json_begin_array(&cli->json, "items");
    for (;; page = lightcone_execute(cli->client, request)) {
        for (size_t i = 0; i < page->item_count; i++) {
            request->after = page->items[i].key;
            if (cli->flags.json) {
                json_begin_object(&cli->json, NULL);
                output_json_bytes(cli, "key", request->after);
                json_end_object(&cli->json);
            } else {
                output_field(cli, request->after);
                buffer_put_u8(&cli->out, '\n');
            }
        }
        output_flush(cli);
        if (!page->more || page->item_count == 0 || cli->write_errno != 0) break;
    }
    if (cli->flags.json) json_end_array(&cli->json);
    return page;
}

enum exit_code command_lease_ttl(struct cli *cli, char **arguments)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_GET);
    if (!parse_lease(arguments[0], &request.lease)) return EXIT_BAD_INPUT;
    request.limit = cli->flags.keys ? 0 : 1;
    const struct lightcone_result *result = lightcone_execute(cli->client, &request);
    if (cli->flags.json) json_begin_object(&cli->json, NULL);
    if (result->lease_count > 0) {
        print_lease(cli, result->leases[0]);
        if (cli->flags.json) json_put_i64(&cli->json, "count", result->number);
        if (cli->flags.keys) result = print_keys(cli, &request, result);
    }
    return output_cluster_outcome(cli, result, false);
}

enum exit_code command_lease_list(struct cli *cli, char **arguments)
{
    (void)arguments;
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_LIST);
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        json_begin_array(&cli->json, "leases");
    }
    const struct lightcone_result *page;
    do {
        page = lightcone_execute(cli->client, &request);
        for (size_t i = 0; i < page->lease_count; i++) {
            if (cli->flags.json) json_begin_object(&cli->json, NULL);
            print_lease(cli, page->leases[i]);
            if (cli->flags.json) json_end_object(&cli->json);
            request.lease = page->leases[i]->id;
        }
        output_flush(cli);
    } while (page->more && page->lease_count > 0 && cli->write_errno == 0);
    if (cli->flags.json) json_end_array(&cli->json);
    return output_cluster_outcome(cli, page, false);
}
