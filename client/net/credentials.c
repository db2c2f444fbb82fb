#include "client/net/credentials.h"

#include "proto/support/system.h"

bool credentials_load(struct credentials *credentials, const struct credential_files *files,
                      struct error *error)
{
    if (files->token != NULL && !access_load_token(files->token, credentials->token, error))
        return false;
    if (!files->tls.authority && !files->tls.certificate && !files->tls.key) return true;
    credentials->tls = tls_open(&files->tls, error);
    return credentials->tls != NULL;
}

void credentials_free(struct credentials *credentials)
{
    tls_close(credentials->tls);
    explicit_bzero(credentials, sizeof *credentials);
}

struct client_identity credentials_draw_identity(const struct credentials *credentials)
{
    struct client_identity identity = {.token = credentials->token};
    /* An open cluster asks for no proof, and its clients are spared OpenSSL's start-up. */
    if (credentials->tls == NULL && credentials->token[0] == '\0')
        return (struct client_identity){.id = system_random() | CLIENT_ID_BIT};
    for (size_t at = 0; at < CLIENT_SECRET_SIZE; at += 8)
        store_u64(identity.secret + at, system_random());
    identity.id = access_client_id(bytes_of(identity.secret, CLIENT_SECRET_SIZE));
    return identity;
}

struct connection *credentials_dial(const struct credentials *credentials, uv_loop_t *loop,
                                    const struct address *replica,
                                    const struct connection_events *events, void *owner)
{
    struct connection *connection = connection_dial(loop, replica, events, owner);
    connection_use_tls(connection, credentials->tls, TLS_REPLICA, replica->host);
    return connection;
}

static const char *advice_for(enum connection_failure failure)
{
    switch (failure) {
    case CONNECTION_UNRESOLVED: return ": check the host's name";
    case CONNECTION_REFUSED: return ": check the port, and that kv-server runs";
    case CONNECTION_TLS_ABSENT: return ": leave out --tls-ca, or start the replica with TLS";
    case CONNECTION_TLS_REFUSED: return ": check --tls-ca, --tls-cert and the endpoint";
    case CONNECTION_BROKEN: break;
    }
    return "";
}

void credentials_explain_failure(const struct connection *connection, const char *reason,
                                 struct error *problem)
{
    error_set(problem, "%s%s", reason, advice_for(connection_failure(connection)));
}
