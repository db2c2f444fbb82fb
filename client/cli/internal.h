/* What kv-cli's commands share. */
#pragma once

#include "client/include/lightcone.h"
#include "client/net/credentials.h"
#include "proto/support/error.h"
#include "proto/support/json_writer.h"
#include "proto/support/options.h"

enum exit_code {
    EXIT_DONE = 0,
    EXIT_NO_MATCH = 1,
    EXIT_BAD_INPUT = 2,
    EXIT_NOT_APPLIED = 3,
    EXIT_UNKNOWN = 4,
    EXIT_NO_REVISION = 5,
    EXIT_LOCK_LOST = 6,
    EXIT_CANNOT_RUN = 126, /* These three as in a shell. */
    EXIT_NO_COMMAND = 127,
    EXIT_SIGNALLED = 128, /* Plus the signal. */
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

    const char *if_value, *range_end, *lease;
    bool has_if_revision, has_revision, has_sort_by, has_wait, has_kill_after;
    uint64_t if_revision, revision, events;
    uint64_t ttl_ms, progress_ms, wait_ms, kill_after_ms;
    bool prefix, count, keys_only, descending, previous, keys;
    unsigned sort_by;

    const char *from, *from_user, *from_password_file;
    struct tls_files from_tls;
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
command_function command_backup, command_import;
command_function command_txn, command_compact, command_watch, command_lock;
command_function command_lease_grant, command_lease_renew, command_lease_keep_alive;
command_function command_lease_revoke, command_lease_ttl, command_lease_list;

/* flags.c. It moves the other arguments to the front of `argv`. `typed` gets the command line
 * alone, without the environment. */
enum options_result flags_parse(const char *usage, struct cli_flags *flags, struct cli_flags *typed,
                                int argc, char **argv, size_t *argument_count, struct error *error);
bool flags_check(const char *command, const struct cli_flags *flags, const struct cli_flags *typed,
                 struct error *error);

/* Whether the flags ask of get, put or del what only a transaction can do. */
bool flags_need_steps(const char *command, const struct cli_flags *flags);

/* keys.c */
struct lightcone_request request_for(const struct cli *cli, enum lightcone_action action,
                                     const char *key);

/* Reads standard input, or complains. `what` may be at most `size_max` bytes. */
bool read_input(struct buffer *input, const char *what, size_t size_max);

/* ranges.c */
struct lightcone_span span_of(const struct cli_flags *flags, const char *key);
enum exit_code get_by_steps(struct cli *cli, const char *key);
enum exit_code write_by_steps(struct cli *cli, const char *key, struct lightcone_step write);

/* leases.c. It complains if the text is no id. */
bool parse_lease(const char *text, int64_t *lease);

/* waiting.c: for commands that run until something happens. */

/* From now on these signals, unless they were ignored, only end `wait_for_news`. The list ends in
 * 0. */
void catch_signals(const int *numbers);
void catch_interrupts(void);

/* Runs callbacks. Returns a signal that was caught; or 0 after any callback, or at `until_ms`. */
int wait_for_news(struct cli *cli, uint64_t until_ms);

/* output.c */
void output_flush(struct cli *cli);
void output_complain(const char *format, ...) PRINTF_LIKE(1, 2);

/* A value, exactly; but escaped where it could drive a terminal, unless --raw was given. */
void output_value(struct cli *cli, struct lightcone_bytes value);

/* A JSON member `name` if the bytes are UTF-8, and `name_base64` if they are not. */
void output_json_bytes(struct cli *cli, const char *name, struct lightcone_bytes bytes);

/* A key or a value as one field of a line: escaped, unless --raw was given. */
void output_field(struct cli *cli, struct lightcone_bytes bytes);

/* The members of a JSON object that is open. */
void output_json_key_value(struct cli *cli, const struct lightcone_key_value *key, bool with_value);
void output_json_lease(struct cli *cli, const char *name, int64_t lease);

/* The keys of a step's result: one a line, or the JSON member `name`. */
void output_keys(struct cli *cli, const char *name, const struct lightcone_step_result *step,
                 bool with_values);

/* Ends a command with a failure of its own finding, and closes the JSON object that is open. */
enum exit_code output_failure(struct cli *cli, enum exit_code code, enum lightcone_outcome outcome,
                              const char *format, ...) PRINTF_LIKE(4, 5);

/* Explains any outcome but OK on standard error, and closes the JSON object that is open. */
enum exit_code output_outcome(struct cli *cli, const struct lightcone_request *request,
                              const struct lightcone_result *result);

/* The same for a command that is not about one key, and that `changes` something or does not. */
enum exit_code output_cluster_outcome(struct cli *cli, const struct lightcone_result *result,
                                      bool changes);

static inline struct bytes bytes_of_public(struct lightcone_bytes bytes)
{
    return bytes_of(bytes.data, bytes.size);
}
