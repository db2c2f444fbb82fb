#include "proto/support/log.h"
#include "server/node/transport/internal.h"

#include <inttypes.h>

#define WARNING_INTERVAL_MS 10000

/* Longer than a request is held. */
#define GUEST_IDLE_ELECTIONS (REQUEST_TIMEOUT_MAX_ELECTIONS + 10)

static const struct admission_config *config_of(const struct transport *transport)
{
    return &transport->runtime->config.admission;
}

const struct admission_stats *admission_stats(const struct transport *transport)
{
    return &transport->admission;
}

const struct access_policy *admission_policy(const struct link *link)
{
    return &config_of(link->transport)->policy;
}

static void warn(struct link *link, const char *action, const char *why)
{
    struct transport *transport = link->transport;
    uint64_t now_ms = runtime_now_ms(transport->runtime);
    bool is_quiet = now_ms < transport->quiet_until_ms;
    if (!is_quiet) transport->quiet_until_ms = now_ms + WARNING_INTERVAL_MS;
    log_write(is_quiet ? LOG_DEBUG : LOG_WARNING, "%s %s: %s", action, link->name, why);
}

void admission_count_denial(struct link *link)
{
    link->transport->admission.denial_count++;
}

void admission_log_denial(struct link *link, const char *why)
{
    admission_count_denial(link);
    warn(link, "refused", why);
}

static void evict(struct link *link, const char *why)
{
    link->transport->admission.eviction_count++;
    warn(link, "closed the connection with", why);
    link_close(link, why);
}

enum access admission_authenticate(struct link *link, struct bytes token, struct error *why)
{
    const struct access_policy *policy = admission_policy(link);
    enum access access = access_of_client(policy, &link->certificate, token, why);
    if (access != ACCESS_NONE && policy->token_count > 0)
        link->token = access_credential(&link->certificate, token);
    return access;
}

void admission_change_policy(struct transport *transport, const struct access_policy *policy)
{
    transport->runtime->config.admission.policy = *policy;
    if (policy->token_count == 0) return;
    size_t revoked_count = 0;
    LIST_FOR_EACH (member, &transport->open) {
        struct link *link = CONTAINER_OF(member, struct link, in_open);
        if (link->access == ACCESS_NONE) continue;
        enum access access = access_of_digest(policy, &link->token);
        if (access != ACCESS_NONE) {
            link->access = access;
            continue;
        }
        revoked_count++;
        admission_count_denial(link);
        link_close(link, "its token was revoked");
    }
    if (revoked_count > 0)
        log_warning("closed %zu connection%s whose token was revoked", revoked_count,
                    revoked_count == 1 ? "" : "s");
}

void admission_add(struct link *link)
{
    struct transport *transport = link->transport;
    uint64_t limit = config_of(transport)->handshakes_max;
    if (limit != 0 && transport->admission.handshake_count >= limit)
        evict(CONTAINER_OF(transport->handshakes.next, struct link, in_handshakes),
              "too many connections are in their handshake");
    list_append(&transport->handshakes, &link->in_handshakes);
    transport->admission.handshake_count++;
}

void admission_forget(struct link *link)
{
    struct admission_stats *stats = &link->transport->admission;
    if (!list_is_empty(&link->in_handshakes)) {
        REQUIRE(stats->handshake_count > 0);
        stats->handshake_count--;
        list_remove(&link->in_handshakes);
    }
    if (link->place != PLACE_NONE) {
        size_t *count = link->place == PLACE_CLIENT ? &stats->client_count : &stats->admin_count;
        REQUIRE(*count > 0);
        --*count;
    }
    link->place = PLACE_NONE;
    link->access = ACCESS_NONE;
}

bool admission_is_full(const struct link *link)
{
    uint64_t limit = config_of(link->transport)->clients_max;
    return limit != 0 && link->transport->admission.client_count >= limit;
}

bool admission_admit_client(struct link *link, enum access access, struct error *why)
{
    REQUIRE(access != ACCESS_NONE && !link->is_replica && !link->is_closed);
    struct admission_stats *stats = &link->transport->admission;
    if (link->place != PLACE_CLIENT && admission_is_full(link)) {
        error_set(why, "the replica has as many clients as it takes, %" PRIu64,
                  config_of(link->transport)->clients_max);
        stats->eviction_count++;
        warn(link, "refused", why->message);
        return false;
    }
    admission_forget(link);
    stats->client_count++;
    link->place = PLACE_CLIENT;
    link->access = access;
    link->deadline_ms = 0;
    return true;
}

void admission_admit_guest(struct link *link, enum access access)
{
    REQUIRE(access != ACCESS_NONE && !list_is_empty(&link->in_handshakes));
    link->access = access;
    admission_note_frame(link);
}

void admission_note_frame(struct link *link)
{
    if (link->place != PLACE_CLIENT && !link->is_ending)
        link_set_timeout(link,
                         runtime_elections_ms(link->transport->runtime, GUEST_IDLE_ELECTIONS));
}

bool admission_claim_client_place(struct link *link, struct error *why)
{
    return link->place == PLACE_CLIENT || admission_admit_client(link, link->access, why);
}

bool admission_claim_admin_place(struct link *link, struct error *why)
{
    struct admission_stats *stats = &link->transport->admission;
    REQUIRE(link->access == ACCESS_ADMIN);
    if (link->place != PLACE_NONE) return true;
    if (stats->admin_count == ADMIN_PLACES_MAX) {
        if (!admission_is_full(link)) return admission_admit_client(link, ACCESS_ADMIN, why);
        stats->eviction_count++;
        return error_set(why, "the replica has as many clients as it takes, and %d admins besides",
                         ADMIN_PLACES_MAX);
    }
    admission_forget(link);
    stats->admin_count++;
    link->place = PLACE_ADMIN;
    link->access = ACCESS_ADMIN;
    return true;
}

void admission_admit_replica(struct link *link)
{
    admission_forget(link);
    link->is_replica = true;
    link->deadline_ms = 0;
}

static size_t buffered_size(const struct link *link)
{
    size_t own = link->protocol->buffered != NULL ? link->protocol->buffered(link) : 0;
    return own + link->splitter.held.size + link_backlog(link);
}

/* Also brings the total up to date. */
static struct link *find_largest(struct transport *transport)
{
    struct link *largest = NULL;
    size_t largest_size = 0;
    transport->admission.buffered_size = 0;
    LIST_FOR_EACH (member, &transport->open) {
        struct link *link = CONTAINER_OF(member, struct link, in_open);
        size_t size = link->is_replica ? 0 : buffered_size(link);
        transport->admission.buffered_size += size;
        if (size <= largest_size) continue;
        largest = link;
        largest_size = size;
    }
    return largest;
}

void admission_tick(struct transport *transport)
{
    uint64_t limit = config_of(transport)->buffered_size_max;
    while (limit != 0) {
        struct link *largest = find_largest(transport);
        if (transport->admission.buffered_size <= limit) return;
        evict(largest, "clients hold more than --max-buffered, and this one holds most");
    }
}
