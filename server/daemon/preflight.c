#include "server/daemon/preflight.h"

#include "server/daemon/directory.h"
#include "server/node/formation/formation.h"

/* Every other replica would refuse it, and this is where the mistake is. */
static bool check_certificate(const struct security *security, uint32_t id, struct error *error)
{
    if (security->tls == NULL || tls_identity(security->tls).replica == id) return true;
    return error_set(
        error,
        "%s is not the certificate of replica %u: it lacks the name " REPLICA_URI_PREFIX "%u",
        security->files.certificate, id, id);
}

static bool check_addresses(const struct daemon_options *options, uint32_t id, struct error *error)
{
    struct address listen = options->listen;
    const struct member *self = membership_find(&options->node.cluster, id);
    if (listen.text[0] == '\0' && self != NULL)
        REQUIRE(address_parse(bytes_of_string(self->address), &listen, error));
    return security_check_exposure(&options->security, &listen, error) &&
           security_check_exposure(&options->security, &options->resp_listen, error) &&
           security_check_exposure(&options->security, &options->http_listen, error);
}

enum daemon_exit preflight_check(const struct daemon_options *options, struct error *error)
{
    struct identity identity;
    if (!data_directory_peek(options->data_directory, &identity, error)) return DAEMON_FAILED;
    uint32_t id = formation_choose_id(&options->node, &identity, options->data_directory, error);
    bool is_sound = id != 0 && check_certificate(&options->security, id, error) &&
                    check_addresses(options, id, error);
    return is_sound ? DAEMON_OK : DAEMON_MISCONFIGURED;
}
