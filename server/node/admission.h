/* Who is let in, and how much clients and strangers may hold. Replicas count against no limit once
 * they are known, and a newcomer always gets its handshake, so there is always room for them. */
#pragma once

#include "proto/wire/access.h"

struct link;
struct node;

/* A limit of 0 is none. */
struct admission {
    struct access_policy policy;
    uint64_t clients_max, strangers_max;
    uint64_t buffered_size_max;
};

/* For a link that has just been accepted. It may close the oldest stranger. */
void admission_add_stranger(struct link *link);

/* Makes the link a client's, or changes its role. False if there are too many clients. */
bool admission_admit(struct link *link, enum access access, struct error *why);

/* The link has turned out to be a replica's, or is closing. */
void admission_forget(struct link *link);

/* Counts it, and logs it unless another was logged lately. */
void admission_note_denial(struct link *link, const char *why);

/* Closes the clients that hold most, until all together are within the limit. */
void admission_tick(struct node *node);
