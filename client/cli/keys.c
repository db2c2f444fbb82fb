/* The commands that read and write keys. */
#include "client/cli/internal.h"
#include "client/library/deadline.h"
#include "proto/schema/operation.h"
#include "proto/support/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

struct lightcone_request request_for(const struct cli *cli, enum lightcone_action action,
                                     const char *key)
{
    const struct cli_flags *flags = &cli->flags;
    bool is_read = action_is_read((Action)action);
    struct lightcone_request request = lightcone_request_for(action);
    request.store = (enum lightcone_store)flags->store;
    request.key = lightcone_text(key);
    request.quorum = (uint32_t)(is_read ? flags->read_quorum : flags->write_quorum);
    if (is_read) request.consistency = (enum lightcone_consistency)flags->consistency;
    return request;
}

static void print_plain(struct cli *cli, enum lightcone_action action,
                        const struct lightcone_result *result)
{
    if (action == LIGHTCONE_GET) {
        output_value(cli, result->value);
    } else if (action == LIGHTCONE_INCR) {
        buffer_printf(&cli->out, "%" PRId64, result->number);
    } else {
        buffer_put_string(&cli->out, "OK");
    }
    if (action != LIGHTCONE_GET || !cli->flags.raw) buffer_put_u8(&cli->out, '\n');
}

static enum exit_code run(struct cli *cli, const struct lightcone_request *request)
{
    const struct lightcone_result *result = lightcone_execute(cli->client, request);
    bool ok = result->outcome == LIGHTCONE_OK;
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        output_json_bytes(cli, "key", request->key);
        if (result->has_value) output_json_bytes(cli, "value", result->value);
        if (ok && request->action == LIGHTCONE_INCR)
            json_put_i64(&cli->json, "value", result->number);
        if (outcome_is_result((Outcome)result->outcome))
            json_put_u64(&cli->json, "version", result->version);
        if (result->revision != 0) json_put_u64(&cli->json, "revision", result->revision);
    } else if (ok) {
        print_plain(cli, request->action, result);
    }
    return output_outcome(cli, request, result);
}

bool read_input(struct buffer *input, const char *what, size_t size_max)
{
    uint8_t *room = buffer_reserve(input, size_max + 1);
    input->size = fread(room, 1, size_max + 1, stdin);
    if (ferror(stdin)) {
        output_complain("read standard input: %s", strerror(errno));
        return false;
    }
    if (input->size > size_max)
        output_complain("%s may be at most %zu bytes (%zu MiB), and standard input has more", what,
                        size_max, size_max / MIB);
    return input->size <= size_max;
}

static enum exit_code put(struct cli *cli, const char *key, struct lightcone_bytes value)
{
    const struct cli_flags *flags = &cli->flags;
    if (flags_need_steps("put", flags)) {
        struct lightcone_step step = lightcone_put_step(lightcone_text(key), value);
        step.ttl_ms = flags->ttl_ms;
        if (flags->lease != NULL && !parse_lease(flags->lease, &step.lease)) return EXIT_BAD_INPUT;
        return write_by_steps(cli, key, step);
    }
    struct lightcone_request request = request_for(cli, LIGHTCONE_PUT, key);
    request.value = value;
    if (flags->if_absent) request.condition = LIGHTCONE_IF_ABSENT;
    if (flags->if_present) request.condition = LIGHTCONE_IF_PRESENT;
    if (flags->has_if_version) request.condition = LIGHTCONE_IF_VERSION;
    request.expected_version = flags->if_version;
    if (flags->if_value != NULL) {
        request.condition = LIGHTCONE_IF_VALUE;
        request.expected_value = lightcone_text(flags->if_value);
    }
    return run(cli, &request);
}

enum exit_code command_put(struct cli *cli, char **arguments)
{
    if (arguments[1] != NULL) return put(cli, arguments[0], lightcone_text(arguments[1]));
    struct buffer value = {0};
    enum exit_code code = EXIT_BAD_INPUT;
    if (read_input(&value, "a value", LIGHTCONE_VALUE_SIZE_MAX))
        code = put(cli, arguments[0], (struct lightcone_bytes){value.data, value.size});
    buffer_free(&value);
    return code;
}

enum exit_code command_get(struct cli *cli, char **arguments)
{
    if (flags_need_steps("get", &cli->flags)) return get_by_steps(cli, arguments[0]);
    struct lightcone_request request = request_for(cli, LIGHTCONE_GET, arguments[0]);
    return run(cli, &request);
}

enum exit_code command_del(struct cli *cli, char **arguments)
{
    if (flags_need_steps("del", &cli->flags))
        return write_by_steps(cli, arguments[0],
                              lightcone_del_step(span_of(&cli->flags, arguments[0])));
    struct lightcone_request request = request_for(cli, LIGHTCONE_DEL, arguments[0]);
    return run(cli, &request);
}

enum exit_code command_cas(struct cli *cli, char **arguments)
{
    struct lightcone_request request = request_for(cli, LIGHTCONE_PUT, arguments[0]);
    request.condition = LIGHTCONE_IF_VALUE;
    request.expected_value = lightcone_text(arguments[1]);
    request.value = lightcone_text(arguments[2]);
    return run(cli, &request);
}

enum exit_code command_incr(struct cli *cli, char **arguments)
{
    struct lightcone_request request = request_for(cli, LIGHTCONE_INCR, arguments[0]);
    request.delta = 1;
    if (arguments[1] != NULL && !text_parse_i64(bytes_of_string(arguments[1]), &request.delta)) {
        output_complain("'%s' is not a decimal 64-bit integer such as 5 or -5", arguments[1]);
        return EXIT_BAD_INPUT;
    }
    return run(cli, &request);
}

static void print_listed(struct cli *cli, const struct lightcone_item *item)
{
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        output_json_bytes(cli, "key", item->key);
        json_put_u64(&cli->json, "version", item->version);
        json_end_object(&cli->json);
        return;
    }
    output_field(cli, item->key);
    buffer_put_u8(&cli->out, '\n');
}

enum exit_code command_list(struct cli *cli, char **arguments)
{
    const struct cli_flags *flags = &cli->flags;
    struct lightcone_request request =
        request_for(cli, LIGHTCONE_LIST, arguments[0] != NULL ? arguments[0] : "");
    if (flags->after != NULL) request.after = lightcone_text(flags->after);
    if (flags->json) {
        json_begin_object(&cli->json, NULL);
        json_begin_array(&cli->json, "items");
    }
    uint64_t left = flags->limit != 0 ? flags->limit : UINT64_MAX;
    const struct lightcone_result *page;
    const struct lightcone_result too_late = {
        .outcome = LIGHTCONE_UNAVAILABLE,
        .message = "the list is not complete within --timeout: raise it, or go on with --after",
    };
    do {
        if (handle_is_out_of_time(cli->client)) {
            page = &too_late;
            break;
        }
        request.limit = min_u64(left, LIGHTCONE_ITEMS_MAX);
        page = lightcone_execute(cli->client, &request);
        for (size_t i = 0; i < page->item_count && left > 0; i++, left--) {
            print_listed(cli, &page->items[i]);
            request.after = page->items[i].key;
        }
        output_flush(cli);
    } while (page->more && page->item_count > 0 && left > 0 && cli->write_errno == 0);
    if (flags->json) {
        json_end_array(&cli->json);
        json_put_bool(&cli->json, "more", page->more || page->outcome != LIGHTCONE_OK);
    }
    return output_outcome(cli, &request, page);
}
