/* What kv-cli's commands share. */
#pragma once

#include "client/include/lightcone.h"
#include "client/net/credentials.h"
#include "proto/support/error.h"
#include "proto/support/json_writer.h"

enum exit_code {
    EXIT_DONE = 0,
    EXIT_NO_MATCH = 1,
    EXIT_BAD_INPUT = 2,
    EXIT_NOT_APPLIED = 3,
    EXIT_UNKNOWN = 4,
};

struct cli_flags {
    const char *endpoints;
    struct credential_files credentials;
    unsigned store, consistency;
    uint64_t timeout_ms, attempt_timeout_ms, silence_timeout_ms;
    uint64_t read_quorum, write_quorum;
    bool json, raw, verify, has_consistency, has_timeout;

    bool if_absent, if_present, has_if_version;
    uint64_t if_version;
    const char *after;
    uint64_t limit;
};

struct cli {
    struct cli_flags flags;
    struct lightcone *client;
    struct buffer out; /* For standard output. */
    struct json_writer json;
    int write_errno; /* Set once standard output has failed. */
};

/* `arguments` follow the command's name, and end with NULL. */
typedef enum exit_code command_function(struct cli *cli, char **arguments);

command_function command_put, command_get, command_del, command_cas, command_incr, command_list;
command_function command_status, command_member_list, command_health;
command_function command_member_add, command_member_remove, command_leader_transfer;
command_function command_backup;

/* output.c */
void output_flush(struct cli *cli);
void output_complain(const char *format, ...) PRINTF_LIKE(1, 2);

/* A value, exactly; but escaped where it could drive a terminal, unless --raw was given. */
void output_value(struct cli *cli, struct lightcone_bytes value);

/* A JSON member `name` if the bytes are UTF-8, and `name_base64` if they are not. */
void output_json_bytes(struct cli *cli, const char *name, struct lightcone_bytes bytes);

/* Explains any outcome but OK on standard error, and closes the JSON object that is open. */
enum exit_code output_outcome(struct cli *cli, const struct lightcone_request *request,
                              const struct lightcone_result *result);

/* The same for a command about the cluster, which `changes` it or does not. */
enum exit_code output_cluster_outcome(struct cli *cli, const struct lightcone_result *result,
                                      bool changes);

static inline struct bytes bytes_of_public(struct lightcone_bytes bytes)
{
    return bytes_of(bytes.data, bytes.size);
}
