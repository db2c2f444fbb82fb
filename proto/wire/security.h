/* A daemon's TLS and tokens, from its flags to its listening sockets. */
#pragma once

#include "proto/support/options.h"
#include "proto/wire/listener.h"

struct reload_stats {
    uint64_t success_count, failure_count;
    bool last_has_failed;
};

struct security {
    struct tls_files files;
    const char *token_file;
    bool insecure;

    /* A reload changes both in place, so whoever borrows them has the new ones. */
    struct tls *tls; /* NULL without TLS. */
    struct access_policy policy;
    struct reload_stats reloads;
};

/* Rows for a table of options. */
/* clang-format off */
#define SECURITY_OPTIONS(security)                                                                 \
    {"tls-cert", OPTION_STRING, &(security)->files.certificate, "FILE",                            \
     .help = "Use TLS on every port, with this certificate"},                                      \
    {"tls-key", OPTION_STRING, &(security)->files.key, "FILE", .help = "Its private key"},         \
    {"tls-ca", OPTION_STRING, &(security)->files.authority, "FILE",                                \
     .help = "The authority that signs the cluster's certificates"},                               \
    {"token-file", OPTION_STRING, &(security)->token_file, "FILE",                                 \
     .help = "Require one of these tokens; a line is ROLE TOKEN"},                                 \
    {"insecure", OPTION_SWITCH, &(security)->insecure,                                             \
     .help = "Allow listening beyond loopback without TLS"}
/* clang-format on */

/* Reads the files that the flags name. */
bool security_open(struct security *security, struct error *error);
void security_close(struct security *security);

/* `listener_open`, with TLS if there is any. Without it, an address beyond loopback is refused
 * unless the daemon is `insecure`. */
struct listener *security_listen(const struct security *security, uv_loop_t *loop,
                                 const struct address *address, listener_callback *accepted,
                                 void *owner, struct error *error);

/* Tries the address's host. False only if it could be listened on and may not be: one that does
 * not resolve yet is left to fail later, when a service manager will try again. */
bool security_check_exposure(const struct security *security, const struct address *address,
                             struct error *error);
