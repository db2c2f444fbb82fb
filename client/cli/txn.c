/* The commands txn and compact. */
#include "client/cli/internal.h"
#include "client/cli/txn_syntax.h"
#include "proto/schema/limits.h"
#include "proto/support/text.h"
#include "proto/support/unicode.h"

#include <inttypes.h>

/* Each byte of a transaction may be written as an escape of four. */
#define TXN_TEXT_SIZE_MAX (4 * ITEMS_SIZE_MAX)

static void print_json(struct cli *cli, const struct lightcone_step *step,
                       const struct lightcone_step_result *result)
{
    static const char *const names[] = {"get", "put", "del", "txn"};
    json_begin_object(&cli->json, NULL);
    json_put_string(&cli->json, "type", names[step->kind]);
    if (step->kind == LIGHTCONE_IF_STEP) {
        json_put_bool(&cli->json, "succeeded", result->succeeded);
    } else if (step->kind != LIGHTCONE_PUT_STEP) {
        json_put_u64(&cli->json, "count", result->count);
    }
    if (step->kind == LIGHTCONE_RANGE_STEP || step->return_previous) {
        output_keys(cli, step->return_previous ? "previous" : "items", result, !step->keys_only);
        json_put_bool(&cli->json, "more", result->more);
    }
    json_end_object(&cli->json);
}

static void print_plain(struct cli *cli, const struct lightcone_step *step,
                        const struct lightcone_step_result *result)
{
    buffer_put_u8(&cli->out, '\n');
    if (step->kind == LIGHTCONE_IF_STEP) {
        buffer_put_string(&cli->out, result->succeeded ? "SUCCESS\n" : "FAILURE\n");
    } else if (step->kind == LIGHTCONE_PUT_STEP) {
        buffer_put_string(&cli->out, "OK\n");
    } else if (step->kind == LIGHTCONE_DEL_STEP || step->count_only) {
        buffer_printf(&cli->out, "%" PRIu64 "\n", result->count);
    }
    output_keys(cli, NULL, result, !step->keys_only);
    if (result->more && (step->limit == 0 || result->key_count < step->limit))
        output_complain("warning: the reply was full, so some keys are not shown");
}

/* Prints the results of the branch that `choice` took. They begin at `*next`. */
// NOLINTNEXTLINE(misc-no-recursion): the parser bounds it.
static void print_branch(struct cli *cli, const struct lightcone_step *choice, bool succeeded,
                         const struct lightcone_result *result, size_t *next)
{
    const struct lightcone_step *steps = succeeded ? choice->then_steps : choice->else_steps;
    size_t count = succeeded ? choice->then_count : choice->else_count;
    for (size_t i = 0; i < count && *next < result->step_count; i++) {
        const struct lightcone_step_result *own = result->steps[(*next)++];
        (cli->flags.json ? print_json : print_plain)(cli, &steps[i], own);
        if (steps[i].kind == LIGHTCONE_IF_STEP)
            print_branch(cli, &steps[i], own->succeeded, result, next);
    }
}

static enum exit_code run(struct cli *cli, const struct lightcone_step *step)
{
    const struct lightcone_result *result = lightcone_txn(cli->client, step, 1);
    if (cli->flags.json) json_begin_object(&cli->json, NULL);
    if (result->outcome == LIGHTCONE_NOT_FOUND)
        return output_failure(
            cli, EXIT_NO_MATCH, result->outcome,
            "not applied: a put with --ignore-value or --ignore-lease has no key");
    if (result->outcome != LIGHTCONE_OK) return output_cluster_outcome(cli, result, true);
    if (cli->flags.json) {
        json_put_bool(&cli->json, "succeeded", result->succeeded);
        json_put_u64(&cli->json, "revision", result->revision);
        json_begin_array(&cli->json, "results");
    } else {
        buffer_put_string(&cli->out, result->succeeded ? "SUCCESS\n" : "FAILURE\n");
    }
    print_branch(cli, step, result->succeeded, result, &(size_t){1});
    if (cli->flags.json) json_end_array(&cli->json);
    output_cluster_outcome(cli, result, true);
    return result->succeeded ? EXIT_DONE : EXIT_NO_MATCH;
}

enum exit_code command_txn(struct cli *cli, char **arguments)
{
    (void)arguments;
    struct buffer input = {0};
    struct arena arena = {0};
    struct lightcone_step step;
    struct error error;
    enum exit_code code = EXIT_BAD_INPUT;
    if (!read_input(&input, "a transaction", TXN_TEXT_SIZE_MAX)) {
        /* It has complained. */
    } else if (unicode_decode(&input, &error) &&
               txn_parse(buffer_bytes(&input), &arena, &step, &error)) {
        code = run(cli, &step);
    } else {
        output_complain("%s", error.message);
    }
    arena_free(&arena);
    buffer_free(&input);
    return code;
}

enum exit_code command_compact(struct cli *cli, char **arguments)
{
    uint64_t revision;
    if (!text_parse_u64(bytes_of_string(arguments[0]), &revision)) {
        output_complain("'%s' is not a revision, which is a whole number", arguments[0]);
        return EXIT_BAD_INPUT;
    }
    const struct lightcone_result *result = lightcone_compact(cli->client, revision);
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        if (result->revision != 0) json_put_u64(&cli->json, "revision", result->revision);
    } else if (result->outcome == LIGHTCONE_OK) {
        buffer_put_string(&cli->out, "OK\n");
    }
    return output_cluster_outcome(cli, result, true);
}
