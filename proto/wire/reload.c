#include "proto/wire/reload.h"

#include "proto/support/log.h"

#include <signal.h>
#include <sys/stat.h>

/* A pipe served at the start, and opening it again could block the loop for good. */
static bool check_readable_again(const char *path, struct error *error)
{
    struct stat status;
    return path == NULL || stat(path, &status) != 0 || S_ISREG(status.st_mode) ||
           error_set(error, "%s is not a regular file", path);
}

static bool check_validity(const struct security *old, const struct security *fresh,
                           struct error *error)
{
    if (old->tls == NULL) return true;
    const struct tls_files *files = &old->files;
    /* A daemon that calls no other may have its clients' certificates from another authority. */
    struct error unused;
    return !tls_trusts_itself(old->tls, &unused) || tls_trusts_itself(fresh->tls, error) ||
           error_wrap(error, "%s is not valid under %s", files->certificate, files->authority);
}

static bool check_tokens(const struct security *old, const struct security *fresh,
                         struct error *error)
{
    return old->policy.replica_token[0] == '\0' || fresh->policy.replica_token[0] != '\0' ||
           error_set(error, "%s has no admin token, which replicas need without TLS",
                     old->token_file);
}

static bool reload(const struct reloader *reloader, struct error *error)
{
    struct security *security = reloader->security;
    const struct tls_files *files = &security->files;
    struct security fresh = {.files = *files, .token_file = security->token_file};
    bool ok = check_readable_again(files->certificate, error) &&
              check_readable_again(files->key, error) &&
              check_readable_again(files->authority, error) &&
              check_readable_again(security->token_file, error) && security_open(&fresh, error) &&
              reloader->check_owner(reloader->owner, &fresh, error) &&
              check_validity(security, &fresh, error) && check_tokens(security, &fresh, error);
    if (ok) security->policy = fresh.policy;
    if (ok && security->tls != NULL) tls_swap(security->tls, fresh.tls);
    security_close(&fresh);
    return ok;
}

static void on_signal(uv_signal_t *handle, int number)
{
    (void)number;
    const struct reloader *reloader = handle->data;
    struct security *security = reloader->security;
    if (!access_is_guarded(&security->policy)) {
        log_info("SIGHUP: there are no certificates or tokens to reload");
        return;
    }
    struct error error;
    security->reloads.last_has_failed = !reload(reloader, &error);
    if (security->reloads.last_has_failed) {
        security->reloads.failure_count++;
        log_error("cannot reload, so the old certificates and tokens stay in use: %s",
                  error.message);
        return;
    }
    security->reloads.success_count++;
    size_t token_count = security->policy.token_count;
    log_info("reloaded %s%zu token%s",
             security->tls != NULL ? "the certificate, its key, the authority and " : "",
             token_count, token_count == 1 ? "" : "s");
    if (reloader->reloaded != NULL) reloader->reloaded(reloader->owner);
}

void reloader_start(struct reloader *reloader, uv_loop_t *loop)
{
    REQUIRE(uv_signal_init(loop, &reloader->signal) == 0);
    reloader->signal.data = reloader;
    REQUIRE(uv_signal_start(&reloader->signal, on_signal, SIGHUP) == 0);
    uv_unref((uv_handle_t *)&reloader->signal);
}
