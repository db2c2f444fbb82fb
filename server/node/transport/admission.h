/* Admission control: how many connections there may be, and how much they may hold. Replicas count
 * against no limit once they are known, and a new connection always gets its handshake, so there
 * is always room for them. */
#pragma once

#include "server/node/transport/link.h"

struct admission_stats {
    size_t handshake_count, client_count;
    size_t buffered_size; /* For all but replicas, as of the last tick. */
    uint64_t denial_count, eviction_count;
};

const struct admission_stats *admission_stats(const struct transport *transport);

/* The tokens and the rule on certificates that apply to this link. */
const struct access_policy *admission_policy(const struct link *link);

/* Makes the link a client's, or changes its role. False if there are too many clients. */
bool admission_admit_client(struct link *link, enum access access, struct error *why);
void admission_admit_replica(struct link *link);

/* Both count a refusal for a certificate, a token or a role. The second also logs it, unless
 * another was logged lately. */
void admission_count_denial(struct link *link);
void admission_log_denial(struct link *link, const char *why);
