/* The forms of get, put and del that need a transaction. */
#include "client/cli/internal.h"
#include "proto/support/text.h"

#include <inttypes.h>

struct lightcone_span span_of(const struct cli_flags *flags, const char *key)
{
    if (flags->range_end != NULL)
        return lightcone_between(lightcone_text(key), lightcone_text(flags->range_end));
    return flags->prefix ? lightcone_prefix(lightcone_text(key))
                         : lightcone_key(lightcone_text(key));
}

/* As `output_outcome`, for a transaction that does the work of that action. */
static enum exit_code conclude(struct cli *cli, enum lightcone_action action, const char *key,
                               const struct lightcone_result *result)
{
    if (cli->flags.json && result->revision != 0)
        json_put_u64(&cli->json, "revision", result->revision);
    if (cli->flags.json && result->outcome == LIGHTCONE_COMPACTED)
        json_put_i64(&cli->json, "compact_revision", result->number);
    struct lightcone_request request = request_for(cli, action, key);
    return output_outcome(cli, &request, result);
}

static void print_range(struct cli *cli, const struct lightcone_step_result *range)
{
    const struct cli_flags *flags = &cli->flags;
    if (!flags->count) output_keys(cli, "items", range, !flags->keys_only);
    if (flags->json) {
        json_put_u64(&cli->json, "count", range->count);
        json_put_bool(&cli->json, "more", range->more);
    } else if (flags->count) {
        buffer_printf(&cli->out, "%" PRIu64 "\n", range->count);
    } else if (range->more && (flags->limit == 0 || range->key_count < flags->limit)) {
        output_complain("warning: only the first 1 GiB of the range is shown");
    }
}

enum exit_code get_by_steps(struct cli *cli, const char *key)
{
    const struct cli_flags *flags = &cli->flags;
    struct lightcone_step step = lightcone_range_step(span_of(flags, key));
    step.revision = flags->revision;
    step.limit = flags->limit;
    step.count_only = flags->count;
    step.keys_only = flags->keys_only;
    step.sort_by = (enum lightcone_attribute)flags->sort_by;
    step.descending = flags->descending;
    step.with_remaining = flags->json && flags->revision == 0;
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_TXN);
    request.consistency = (enum lightcone_consistency)flags->consistency;
    request.steps = &step;
    request.step_count = 1;
    struct lightcone_result result = *lightcone_execute(cli->client, &request);

    if (flags->json) json_begin_object(&cli->json, NULL);
    bool is_one_key = step.span.kind == LIGHTCONE_ONE_KEY;
    if (result.step_count > 0 && !is_one_key) {
        print_range(cli, result.steps[0]);
    } else if (result.step_count == 0 || result.steps[0]->key_count == 0) {
        if (flags->json && is_one_key) output_json_bytes(cli, "key", step.span.key);
        if (result.outcome == LIGHTCONE_OK) result.outcome = LIGHTCONE_NOT_FOUND;
    } else if (flags->json) {
        output_json_key_value(cli, result.steps[0]->keys[0], true);
    } else {
        output_value(cli, result.steps[0]->keys[0]->value);
        if (!flags->raw) buffer_put_u8(&cli->out, '\n');
    }
    return conclude(cli, LIGHTCONE_GET, key, &result);
}

/* Returns how many compares the flags give: 0 or 1. */
static size_t compare_of(const struct cli_flags *flags, struct lightcone_span key,
                         struct lightcone_compare *compare)
{
    *compare = lightcone_compare_number(key, LIGHTCONE_BY_MOD_REVISION,
                                        flags->if_present ? LIGHTCONE_GREATER : LIGHTCONE_EQUAL,
                                        (int64_t)flags->if_revision);
    if (flags->if_value != NULL)
        *compare = lightcone_compare_value(key, LIGHTCONE_EQUAL, lightcone_text(flags->if_value));
    return flags->if_absent || flags->if_present || flags->has_if_version ||
           flags->has_if_revision || flags->if_value != NULL;
}

static enum exit_code report_mismatch(struct cli *cli, const char *key,
                                      const struct lightcone_result *result)
{
    const struct lightcone_step_result *look = result->steps[result->step_count - 1];
    const struct lightcone_key_value *found = look->key_count > 0 ? look->keys[0] : NULL;
    if (cli->flags.json) {
        json_put_u64(&cli->json, "version", found != NULL ? found->version : 0);
        json_put_u64(&cli->json, "mod_revision", found != NULL ? found->mod_revision : 0);
        json_put_u64(&cli->json, "revision", result->revision);
    }
    struct buffer state = {0};
    text_put_escaped(&state, bytes_of_string(key));
    if (found == NULL) {
        buffer_put_string(&state, "' does not exist");
    } else {
        buffer_printf(&state, "' %s at version %" PRIu64 ", last changed at revision %" PRIu64,
                      cli->flags.if_value != NULL ? "has another value," : "is", found->version,
                      found->mod_revision);
    }
    output_failure(cli, EXIT_NO_MATCH, LIGHTCONE_MISMATCH, "comparison failed: '%s",
                   buffer_string(&state));
    buffer_free(&state);
    return EXIT_NO_MATCH;
}

static enum exit_code report_write(struct cli *cli, const char *key,
                                   const struct lightcone_step *write,
                                   struct lightcone_result result)
{
    bool is_put = write->kind == LIGHTCONE_PUT_STEP;
    uint64_t count = result.step_count > 0 ? result.steps[result.step_count - 1]->count : 0;
    if (result.outcome != LIGHTCONE_OK) {
        /* There is nothing to show. */
    } else if (write->span.kind != LIGHTCONE_ONE_KEY) {
        if (cli->flags.json) json_put_u64(&cli->json, "count", count);
        if (!cli->flags.json) buffer_printf(&cli->out, "%" PRIu64 "\n", count);
    } else {
        if (!is_put && count == 0) result.outcome = LIGHTCONE_NOT_FOUND;
        if (cli->flags.json) json_put_u64(&cli->json, "version", is_put ? result.position : 0);
        if (!cli->flags.json && result.outcome == LIGHTCONE_OK)
            buffer_put_string(&cli->out, "OK\n");
    }
    return conclude(cli, is_put ? LIGHTCONE_PUT : LIGHTCONE_DEL, key, &result);
}

enum exit_code write_by_steps(struct cli *cli, const char *key, struct lightcone_step write)
{
    const struct cli_flags *flags = &cli->flags;
    if (flags->json) {
        json_begin_object(&cli->json, NULL);
        output_json_bytes(cli, "key", write.span.key);
    }
    struct lightcone_compare compare;
    if (compare_of(flags, write.span, &compare) == 0)
        return report_write(cli, key, &write, *lightcone_txn(cli->client, &write, 1));

    struct lightcone_step look = lightcone_range_step(write.span);
    look.keys_only = true;
    /* No compare tests a version. But a key keeps its version for as long as its mod revision. */
    if (flags->if_version != 0) {
        struct lightcone_result seen = *lightcone_txn(cli->client, &look, 1);
        if (seen.outcome == LIGHTCONE_UNKNOWN) seen.outcome = LIGHTCONE_UNAVAILABLE;
        if (seen.step_count == 0) return report_write(cli, key, &write, seen);
        if (seen.steps[0]->key_count == 0 || seen.steps[0]->keys[0]->version != flags->if_version)
            return report_mismatch(cli, key, &seen);
        compare.number = (int64_t)seen.steps[0]->keys[0]->mod_revision;
    }
    struct lightcone_step choice = lightcone_if_step(&compare, 1, &write, 1, &look, 1);
    const struct lightcone_result *result = lightcone_txn(cli->client, &choice, 1);
    if (result->step_count > 0 && !result->succeeded) return report_mismatch(cli, key, result);
    return report_write(cli, key, &write, *result);
}
