/* TLS through OpenSSL, from bytes to bytes. connection.c does the I/O. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/wire/access.h"

/* A certificate says whose it is with one of these among its subject's alternative names. */
#define REPLICA_URI_PREFIX "urn:lightcone:replica:"
#define COLLECTOR_URI "urn:lightcone:collector"

/* Paths of PEM files. A client may lack the first two. */
struct tls_files {
    const char *certificate, *key, *authority;
};

struct tls;
struct tls_session;

struct tls *tls_open(const struct tls_files *files, struct error *error);

/* Takes NULL too. Its sessions may outlive it. */
void tls_close(struct tls *tls);

/* Exchanges their certificates, keys and authorities. Open sessions keep those that they have. */
void tls_swap(struct tls *a, struct tls *b);

/* Whether our own certificate was valid under our own authority when they were loaded. */
bool tls_trusts_itself(const struct tls *tls, struct error *why);

/* Of our own certificate. The expiry is in seconds since 1970. */
struct certificate tls_identity(const struct tls *tls);
uint64_t tls_expiry(const struct tls *tls);

/* Whose certificate the other end must have. With TLS_ANYONE we are the server, and it may have
 * none; one that it shows must be valid all the same. */
enum tls_party { TLS_ANYONE, TLS_REPLICA, TLS_COLLECTOR };

/* `host` is the name or address that was dialled, which the certificate must have too. */
struct tls_session *tls_session_open(struct tls *tls, enum tls_party party, const char *host);
void tls_session_close(struct tls_session *session); /* Takes NULL too. */

/* Before the handshake. gRPC's clients insist that HTTP/2 is agreed on in it (ALPN). */
void tls_offer_http2(struct tls_session *session);

enum tls_state { TLS_GREETING, TLS_OPEN, TLS_ENDED, TLS_FAILED };

/* Takes all of `input`, which is empty to begin a handshake. Appends what it held to `plain`, and
 * what must be sent to `wire`, also after a failure. */
enum tls_state tls_receive(struct tls_session *session, struct bytes input, struct buffer *plain,
                           struct buffer *wire, struct error *error);

/* Whether the handshake has succeeded. Only then may the rest be called. */
bool tls_is_open(const struct tls_session *session);
bool tls_send(struct tls_session *session, struct bytes plain, struct buffer *wire);
void tls_say_goodbye(struct tls_session *session, struct buffer *wire);
struct certificate tls_peer(const struct tls_session *session);
