#include "client/cli/internal.h"
#include "client/cli/lease_id.h"
#include "proto/schema/operation.h"
#include "proto/support/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

void output_flush(struct cli *cli)
{
    struct buffer *out = &cli->out;
    if (out->size > 0 && cli->write_errno == 0 &&
        (fwrite(out->data, 1, out->size, stdout) != out->size || fflush(stdout) != 0))
        cli->write_errno = errno;
    out->size = 0;
}

void output_complain(const char *format, ...)
{
    struct buffer message = {0};
    struct buffer printable = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);
    text_put_printable(&printable, buffer_bytes(&message));
    fprintf(stderr, "kv-cli: %s\n", buffer_string(&printable));
    buffer_free(&message);
    buffer_free(&printable);
}

void output_value(struct cli *cli, struct lightcone_bytes value)
{
    struct bytes rest = bytes_of_public(value);
    if (cli->flags.raw || !isatty(STDOUT_FILENO)) {
        buffer_put(&cli->out, rest);
        return;
    }
    size_t start = 0;
    for (size_t at = 0; at <= rest.size; at++) {
        if (at < rest.size && rest.data[at] != '\n' && rest.data[at] != '\t') continue;
        text_put_printable(&cli->out, bytes_of(rest.data + start, at - start));
        if (at < rest.size) buffer_put_u8(&cli->out, rest.data[at]);
        start = at + 1;
    }
}

static void put_base64(struct buffer *out, struct bytes bytes)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    for (size_t at = 0; at < bytes.size; at += 3) {
        size_t count = min_u64(bytes.size - at, 3);
        uint32_t group = 0;
        for (size_t i = 0; i < 3; i++) group = group << 8 | (i < count ? bytes.data[at + i] : 0U);
        for (size_t i = 0; i < 4; i++)
            buffer_put_u8(out, (uint8_t)(i <= count ? digits[group >> (18 - 6 * i) & 63] : '='));
    }
}

void output_json_bytes(struct cli *cli, const char *name, struct lightcone_bytes bytes)
{
    if (text_is_utf8(bytes_of_public(bytes))) {
        json_put_bytes(&cli->json, name, bytes_of_public(bytes));
        return;
    }
    char encoded_name[32];
    snprintf(encoded_name, sizeof encoded_name, "%s_base64", name);
    struct buffer encoded = {0};
    put_base64(&encoded, bytes_of_public(bytes));
    json_put_bytes(&cli->json, encoded_name, buffer_bytes(&encoded));
    buffer_free(&encoded);
}

void output_field(struct cli *cli, struct lightcone_bytes bytes)
{
    (cli->flags.raw ? buffer_put : text_put_escaped)(&cli->out, bytes_of_public(bytes));
}

void output_json_lease(struct cli *cli, const char *name, int64_t lease)
{
    json_put_string(&cli->json, name, lease_id_format(lease).text);
}

void output_json_key_value(struct cli *cli, const struct lightcone_key_value *key, bool with_value)
{
    output_json_bytes(cli, "key", key->key);
    if (with_value) output_json_bytes(cli, "value", key->value);
    json_put_u64(&cli->json, "version", key->version);
    json_put_u64(&cli->json, "create_revision", key->create_revision);
    json_put_u64(&cli->json, "mod_revision", key->mod_revision);
    json_put_u64(&cli->json, "change_count", key->change_count);
    if (key->lease != 0) output_json_lease(cli, "lease", key->lease);
    if (key->remaining_ms != 0) json_put_u64(&cli->json, "remaining_ms", key->remaining_ms);
}

void output_keys(struct cli *cli, const char *name, const struct lightcone_step_result *step,
                 bool with_values)
{
    if (cli->flags.json) json_begin_array(&cli->json, name);
    for (size_t i = 0; i < step->key_count; i++) {
        if (cli->flags.json) {
            json_begin_object(&cli->json, NULL);
            output_json_key_value(cli, step->keys[i], with_values);
            json_end_object(&cli->json);
        } else {
            output_field(cli, step->keys[i]->key);
            if (with_values) {
                buffer_put_u8(&cli->out, '\t');
                output_field(cli, step->keys[i]->value);
            }
            buffer_put_u8(&cli->out, '\n');
        }
        if (cli->out.size >= MIB) output_flush(cli);
    }
    if (cli->flags.json) json_end_array(&cli->json);
}

static enum exit_code explain_failure(struct buffer *out, const struct lightcone_result *result,
                                      bool changes)
{
    switch (result->outcome) {
    case LIGHTCONE_OK: return EXIT_DONE;
    case LIGHTCONE_MISMATCH: buffer_put_string(out, result->message); return EXIT_NO_MATCH;
    case LIGHTCONE_INVALID: buffer_put_string(out, result->message); return EXIT_BAD_INPUT;
    case LIGHTCONE_UNAVAILABLE:
    case LIGHTCONE_BUSY:
    case LIGHTCONE_FULL:
    case LIGHTCONE_DENIED:
        buffer_printf(out, "%s%s: %s", lightcone_outcome_name(result->outcome),
                      changes ? ", not applied" : "", result->message);
        return EXIT_NOT_APPLIED;
    case LIGHTCONE_COMPACTED:
        buffer_printf(out, "the history is compacted, and begins at revision %" PRId64,
                      result->number);
        return EXIT_NO_REVISION;
    case LIGHTCONE_FUTURE_REVISION:
        buffer_printf(out, "that revision is in the future: the store is at %" PRIu64,
                      result->revision);
        return EXIT_NO_REVISION;
    case LIGHTCONE_LEASE_NOT_FOUND:
        buffer_put_string(out, "no such lease: it has expired, was revoked, or was never granted");
        return EXIT_NO_MATCH;
    case LIGHTCONE_LEASE_EXISTS:
        buffer_put_string(out, "a lease with that id exists");
        return EXIT_NO_MATCH;
    case LIGHTCONE_NOT_FOUND: /* These three are about a key, which `explain` knows. */
    case LIGHTCONE_NOT_INTEGER:
    case LIGHTCONE_OUT_OF_RANGE:
    case LIGHTCONE_UNKNOWN:
    default: /* From a later release. */
        buffer_printf(out, "%s: %s", changes ? "unknown, may have been applied" : "no answer",
                      result->message);
        return EXIT_UNKNOWN;
    }
}

static void explain_mismatch(struct buffer *out, const struct lightcone_request *request,
                             const struct lightcone_result *result, const char *key)
{
    buffer_printf(out, "comparison failed: '%s' ", key);
    if (result->version == 0) {
        buffer_put_string(out, "does not exist");
    } else {
        buffer_printf(out, "%s version %" PRIu64,
                      request->condition == LIGHTCONE_IF_VALUE    ? "has another value, at"
                      : request->condition == LIGHTCONE_IF_ABSENT ? "exists, at"
                                                                  : "is at",
                      result->version);
    }
}

static enum exit_code explain(struct buffer *out, const struct lightcone_request *request,
                              const struct lightcone_result *result, const char *key)
{
    switch (result->outcome) {
    case LIGHTCONE_NOT_FOUND: buffer_printf(out, "no such key: '%s'", key); return EXIT_NO_MATCH;
    case LIGHTCONE_MISMATCH: explain_mismatch(out, request, result, key); return EXIT_NO_MATCH;
    case LIGHTCONE_NOT_INTEGER:
        buffer_printf(out, "the value of '%s' is not a decimal 64-bit integer", key);
        return EXIT_BAD_INPUT;
    case LIGHTCONE_OUT_OF_RANGE:
        buffer_printf(out, "'%s' is %" PRId64 ", and adding %" PRId64 " would overflow 64 bits",
                      key, result->number, request->delta);
        return EXIT_BAD_INPUT;
    case LIGHTCONE_OK:
    case LIGHTCONE_INVALID:
    case LIGHTCONE_UNAVAILABLE:
    case LIGHTCONE_BUSY:
    case LIGHTCONE_FULL:
    case LIGHTCONE_DENIED:
    case LIGHTCONE_UNKNOWN:
    case LIGHTCONE_COMPACTED:
    case LIGHTCONE_FUTURE_REVISION:
    case LIGHTCONE_LEASE_NOT_FOUND:
    case LIGHTCONE_LEASE_EXISTS:
    default: return explain_failure(out, result, !action_is_read((Action)request->action));
    }
}

static void conclude(struct cli *cli, enum lightcone_outcome outcome, struct buffer *message)
{
    if (cli->flags.json) {
        json_put_string(&cli->json, "outcome", lightcone_outcome_name(outcome));
        if (outcome != LIGHTCONE_OK) json_put_bytes(&cli->json, "message", buffer_bytes(message));
        json_end_object(&cli->json);
        buffer_put_u8(&cli->out, '\n');
        cli->json.needs_comma = false;
    }
    output_flush(cli);
    if (outcome != LIGHTCONE_OK) output_complain("%s", buffer_string(message));
    buffer_free(message);
}

enum exit_code output_failure(struct cli *cli, enum exit_code code, enum lightcone_outcome outcome,
                              const char *format, ...)
{
    struct buffer message = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);
    conclude(cli, outcome, &message);
    return code;
}

enum exit_code output_outcome(struct cli *cli, const struct lightcone_request *request,
                              const struct lightcone_result *result)
{
    struct buffer key = {0};
    struct buffer message = {0};
    text_put_escaped(&key, bytes_of_public(request->key));
    enum exit_code code = explain(&message, request, result, buffer_string(&key));
    buffer_free(&key);
    conclude(cli, result->outcome, &message);
    return code;
}

enum exit_code output_cluster_outcome(struct cli *cli, const struct lightcone_result *result,
                                      bool changes)
{
    struct buffer message = {0};
    enum exit_code code = explain_failure(&message, result, changes);
    conclude(cli, result->outcome, &message);
    return code;
}
