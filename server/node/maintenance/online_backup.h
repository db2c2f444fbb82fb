/* Serving a backup, to one client at a time. The replica first makes sure that it holds every write
 * acknowledged so far: by a linearizable read on the raft store, and by anti-entropy with a
 * majority for the registers. Then it opens a dump, which the client pulls in chunks. */
#pragma once

#include "server/node/clients/clients.h"

struct online_backup;

struct online_backup *online_backup_open(struct runtime *runtime, struct cores *cores,
                                         struct persistence *persistence, struct clients *clients);
void online_backup_close(struct online_backup *backup);

void online_backup_serve(struct online_backup *backup, struct client *client, uint64_t cluster_id,
                         const AdminRequest *request);
void online_backup_tick(struct online_backup *backup);

/* The reply to its own read, whose origin is ORIGIN_NODE. */
void online_backup_read_done(struct online_backup *backup, const struct caller *caller,
                             const Reply *reply);
