/* Admission control: how many connections there may be, and how much they may hold. Replicas count
 * against no limit once they are known, and a new connection always gets its handshake, so there
 * is always room for them.
 *
 * At the limit on clients an operator must still get through, and not every Hello tells one from an
 * ordinary client. Such a caller is let in as a guest, and what it asks for decides. A guest counts
 * as being in its handshake, so the oldest makes way for a newcomer, and none can keep another out.
 * A command that may last, such as a backup, takes one of a few places that are kept for admins. */
#pragma once

#include "server/node/transport/link.h"

#define ADMIN_PLACES_MAX 16

struct admission_stats {
    size_t handshake_count, client_count, admin_count;
    size_t buffered_size; /* For all but replicas, as of the last tick. */
    uint64_t denial_count, eviction_count, delay_count;
};

const struct admission_stats *admission_stats(const struct transport *transport);

/* The tokens and the rule on certificates that apply to this link. */
const struct access_policy *admission_policy(const struct link *link);

/* `access_of_client` for this link, which remembers a token that is valid. */
enum access admission_authenticate(struct link *link, struct bytes token, struct error *why);

/* Each client gets the role that its token has now, or is closed if the token is gone. */
void admission_change_policy(struct transport *transport, const struct access_policy *policy);

/* Makes the link a client's, or changes its role. False if there are too many clients. */
bool admission_admit_client(struct link *link, enum access access, struct error *why);
void admission_admit_replica(struct link *link);

bool admission_is_full(const struct link *link);
void admission_admit_guest(struct link *link, enum access access);

/* Call for each frame from a client or a guest. An idle one without a client's place is closed. */
void admission_note_frame(struct link *link);

/* Before an operation, and before an admin's command. A guest gets the place if one is free. */
bool admission_claim_client_place(struct link *link, struct error *why);
bool admission_claim_admin_place(struct link *link, struct error *why);

/* Whether a client's write of this size must wait. The link is woken when it may go on. See
 * flow_control.c. */
bool admission_delay_write(struct link *link, size_t size);
/* Call once the front has that write in hand. False if it went on only because it could wait no
 * longer, and there is still no room: a client that retries by itself had better be refused. */
bool admission_take_write(struct link *link);
/* Call at the end of each turn. */
void admission_release_writers(struct transport *transport);

/* Both count a refusal for a certificate, a token or a role. The second also logs it, unless
 * another was logged lately. */
void admission_count_denial(struct link *link);
void admission_log_denial(struct link *link, const char *why);
