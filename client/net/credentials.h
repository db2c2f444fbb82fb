/* What a client shows a replica, and what it demands of one. */
#pragma once

#include "client/core/handshake.h"
#include "proto/support/options.h"
#include "proto/wire/connection.h"

/* Any may be NULL. */
struct credential_files {
    struct tls_files tls;
    const char *token;
};

/* Rows for a table of options. */
/* clang-format off */
#define CREDENTIAL_OPTIONS(files)                                                                  \
    {"tls-ca", OPTION_STRING, &(files)->tls.authority, "FILE",                                     \
     .help = "Use TLS, and trust this authority"},                                                 \
    {"tls-cert", OPTION_STRING, &(files)->tls.certificate, "FILE",                                 \
     .help = "The client's certificate, for a cluster without tokens"},                            \
    {"tls-key", OPTION_STRING, &(files)->tls.key, "FILE", .help = "Its private key"},              \
    {"token-file", OPTION_STRING, &(files)->token, "FILE", .help = "Holds the client's token"}
/* clang-format on */

/* All zeroes is none. */
struct credentials {
    struct tls *tls;
    char token[TOKEN_SIZE_MAX + 1];
};

bool credentials_load(struct credentials *credentials, const struct credential_files *files,
                      struct error *error);
void credentials_free(struct credentials *credentials);

/* A new one each time. It borrows the token. */
struct client_identity credentials_draw_identity(const struct credentials *credentials);

/* During `closed`: the reason, and what to try if it points to a mistake. */
void credentials_explain_failure(const struct connection *connection, const char *reason,
                                 struct error *problem);

struct connection *credentials_dial(const struct credentials *credentials, uv_loop_t *loop,
                                    const struct address *replica,
                                    const struct connection_events *events, void *owner);
