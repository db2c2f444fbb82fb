#include "server/daemon/preflight.h"

#include "server/daemon/directory.h"
#include "server/node/formation/formation.h"

/* Every other replica would refuse it, and this is where the mistake is. */
bool preflight_check_certificate(const struct security *security, uint32_t id, struct error *error)
{
    if (security->tls == NULL) return true;
    struct certificate own = tls_identity(security->tls);
    if (certificate_names_replica(&own, id)) return true;
    if (id == REPLICA_ANY)
        return error_set(
            error,
            "--replace gives this replica a new id, so %s needs the name " REPLICA_URI_PREFIX
            "any: make-certs makes such a certificate as replica-any",
            security->files.certificate);
    return error_set(
        error,
        "%s is not the certificate of replica %u: it lacks the name " REPLICA_URI_PREFIX "%u",
        security->files.certificate, id, id);
}

static bool check_addresses(const struct daemon_options *options, uint32_t id,
                            struct preflight *found, struct error *error)
{
    const struct node_config *node = &options->node;
    const struct member *self = membership_find(&node->cluster, id);
    bool founds_alone = found->is_first_start && node->cluster.count == 0 && node->seed_count == 0;
    const char *own = self != NULL ? self->address : founds_alone ? node->address : NULL;
    found->listen = options->listen;
    if (found->listen.text[0] == '\0' && own != NULL)
        REQUIRE(address_parse(bytes_of_string(own), &found->listen, error));
    return security_check_exposure(&options->security, &found->listen, error) &&
           security_check_exposure(&options->security, &options->resp_listen, error) &&
           security_check_exposure(&options->security, &options->etcd_listen, error) &&
           security_check_exposure(&options->security, &options->http_listen, error);
}

enum daemon_exit preflight_check(const struct daemon_options *options, struct preflight *found,
                                 struct error *error)
{
    struct identity identity;
    if (!data_directory_peek(options->data_directory, &identity, error)) return DAEMON_FAILED;
    found->is_first_start = identity.cluster_id == 0;
    uint32_t id = formation_choose_id(&options->node, &identity, options->data_directory, error);
    bool gets_new_id = options->node.replaces && found->is_first_start && identity.backup_id == 0;
    bool is_sound =
        id != 0 &&
        preflight_check_certificate(&options->security, gets_new_id ? REPLICA_ANY : id, error) &&
        check_addresses(options, id, found, error);
    if (!is_sound) return DAEMON_MISCONFIGURED;
    bool is_clear = !found->is_first_start || !options->tracing ||
                    data_directory_check_no_trace(options->data_directory, error);
    return is_clear ? DAEMON_OK : DAEMON_FAILED;
}
