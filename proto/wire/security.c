#include "proto/wire/security.h"

bool security_open(struct security *security, struct error *error)
{
    const struct tls_files *files = &security->files;
    security->policy.has_tls = files->certificate || files->key || files->authority;
    if (security->policy.has_tls && !(files->certificate && files->key && files->authority))
        return error_set(error, "--tls-cert, --tls-key and --tls-ca go together");
    if (security->token_file != NULL &&
        !access_load_tokens(&security->policy, security->token_file, error))
        return error_wrap(error, "--token-file");
    if (security->policy.has_tls) security->tls = tls_open(files, error);
    return !security->policy.has_tls || security->tls != NULL;
}

void security_close(struct security *security)
{
    tls_close(security->tls);
    security->tls = NULL;
}

/* With TLS a client always needs credentials: a token, or else a certificate. */
static bool check_listener(const struct security *security, const struct listener *listener,
                           const struct address *address, struct error *error)
{
    return security->tls != NULL || security->insecure || listener_is_loopback(listener) ||
           error_set(error,
                     "%s can be reached from other machines: give --tls-cert, --tls-key and "
                     "--tls-ca, or --insecure if the network is trusted",
                     address->text);
}

struct listener *security_listen(const struct security *security, uv_loop_t *loop,
                                 const struct address *address, listener_callback *accepted,
                                 void *owner, struct error *error)
{
    struct listener *listener = listener_open(loop, address, accepted, owner, error);
    if (listener == NULL) return NULL;
    listener_use_tls(listener, security->tls);
    if (check_listener(security, listener, address, error)) return listener;
    listener_close(listener);
    return NULL;
}

bool security_check_exposure(const struct security *security, const struct address *address,
                             struct error *error)
{
    if (address->text[0] == '\0') return true;
    struct address trial = *address;
    memcpy(trial.port, "0", sizeof "0"); /* Any free one, so that nobody meets the trial. */
    uv_loop_t loop;
    struct error unused;
    if (uv_loop_init(&loop) != 0) return true; /* `security_listen` checks again. */
    struct listener *listener = listener_open(&loop, &trial, NULL, NULL, &unused);
    bool ok = listener == NULL || check_listener(security, listener, address, error);
    listener_close(listener);
    uv_run(&loop, UV_RUN_DEFAULT);
    uv_loop_close(&loop);
    return ok;
}
