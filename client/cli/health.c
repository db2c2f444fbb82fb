/* kv-cli health: four questions, a line for each, and an exit code for a probe. */
#include "client/cli/findings.h"
#include "client/cli/internal.h"
#include "proto/schema/health_probe.h"
#include "proto/support/text.h"

enum question { READ, DISKS, TRACE, AGREEMENT, QUESTION_COUNT };

static const char *const question_names[] = {"read", "disks", "trace", "agreement"};
static const char *const health_names[] = {"ok", "unchecked", "failing"};

/* It leaves the statuses half of the time. */
static void try_read(struct cli *cli, struct finding *finding)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_GET);
    request.key = lightcone_text(HEALTH_PROBE_KEY);
    request.timeout_ms = cli->flags.timeout_ms / 2 + 1;
    const struct lightcone_result *result = lightcone_execute(cli->client, &request);
    if (result->outcome == LIGHTCONE_OK || result->outcome == LIGHTCONE_NOT_FOUND) {
        finding_add(finding, HEALTH_OK, "A linearizable read succeeded.");
    } else {
        finding_add(finding, HEALTH_FAILING, "No linearizable read: %s.", result->message);
    }
}

static void print_lines(struct buffer *out, const struct finding *findings)
{
    for (size_t i = 0; i < QUESTION_COUNT; i++) {
        buffer_printf(out, "%-9s  %-9s  ", question_names[i], health_names[findings[i].health]);
        text_put_printable(out, buffer_bytes(&findings[i].text));
        buffer_put_u8(out, '\n');
    }
}

static void print_json(struct json_writer *json, const struct finding *findings, enum health worst)
{
    json_begin_object(json, NULL);
    json_put_string(json, "health", health_names[worst]);
    for (size_t i = 0; i < QUESTION_COUNT; i++) {
        json_begin_object(json, question_names[i]);
        json_put_string(json, "health", health_names[findings[i].health]);
        json_put_bytes(json, "message", buffer_bytes(&findings[i].text));
        json_end_object(json);
    }
    json_end_object(json);
    buffer_put_u8(json->out, '\n');
}

enum exit_code command_health(struct cli *cli, char **arguments)
{
    (void)arguments;
    struct finding findings[QUESTION_COUNT] = {0};
    try_read(cli, &findings[READ]);
    const struct lightcone_cluster *cluster = lightcone_status(cli->client);
    bool serves = findings[READ].health == HEALTH_OK;
    if (!serves && cluster->id != 0) findings_of_quorum(&findings[READ], cluster);
    findings_of_disks(&findings[DISKS], cluster);
    findings_of_trace(&findings[TRACE], cluster);
    findings_of_agreement(&findings[AGREEMENT], cluster);

    enum health worst = HEALTH_OK;
    for (size_t i = 0; i < QUESTION_COUNT; i++) {
        if (findings[i].health > worst) worst = findings[i].health;
    }
    if (cli->flags.json) {
        print_json(&cli->json, findings, worst);
    } else {
        print_lines(&cli->out, findings);
    }
    for (size_t i = 0; i < QUESTION_COUNT; i++) buffer_free(&findings[i].text);
    if (!serves) return EXIT_NOT_APPLIED;
    return worst == HEALTH_OK ? EXIT_DONE : worst == HEALTH_FAILING ? EXIT_NO_MATCH : EXIT_UNKNOWN;
}
