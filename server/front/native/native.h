/* The front on a replica's own port: liblightcone's protocol. Other replicas call on the same port,
 * and it hands their links to the node. */
#pragma once

#include "server/node/service.h"

struct front *native_front_open(struct node *node);
