/* All the links of a node: their part in a turn, and their timeouts. The transport knows frames,
 * and nothing of what they mean. */
#pragma once

#include "server/node/runtime/runtime.h"
#include "server/node/transport/link.h"

struct transport *transport_open(struct runtime *runtime);

/* Call `transport_close_links` first. */
void transport_close(struct transport *transport);

/* Lets the links that were woken go on. */
void transport_resume(struct transport *transport);
bool transport_has_woken_links(const struct transport *transport);

/* The end of a turn: seal, write the trace if there is output, and transmit. */
void transport_seal(struct transport *transport);
bool transport_has_output(const struct transport *transport);
void transport_transmit(struct transport *transport);

void transport_tick(struct transport *transport);
void transport_close_links(struct transport *transport);
