/* Loopback ports that are the test's own, and raw connections to them. */
#pragma once

#include "proto/wire/frame.h"

/* Binds without listening, until the test ends. A daemon can then listen there, across restarts,
 * and the kernel gives the port to nobody else. `wanted` is 0 for any. Returns 0 if it is taken. */
int port_reserve(int wanted);

bool port_is_listening(int port);
bool loopback_has_ipv6(void);

/* Gives the test a loopback of its own, and no other network. False without the privilege. */
bool enter_private_network(void);

int socket_listen(int port);
int socket_accept(int listener);
int socket_connect(int port);
void socket_send(int fd, struct bytes bytes);
void socket_send_frame(int fd, const Frame *frame);

/* Valid until the next call. NULL once the other end has closed. */
const Frame *socket_receive_frame(int fd);
