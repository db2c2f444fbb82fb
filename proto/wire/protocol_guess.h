/* Telling from its first bytes what the other end speaks, so that somebody who has dialled the
 * wrong port can be told so in a form that their program shows. */
#pragma once

#include "proto/support/buffer.h"

enum protocol { PROTOCOL_UNKNOWN, PROTOCOL_NATIVE, PROTOCOL_REDIS, PROTOCOL_HTTP, PROTOCOL_TLS };

/* `start` begins a connection's input, in either direction. A native Hello is never mistaken for
 * anything else. */
enum protocol protocol_guess(struct bytes start);

/* Appends a refusal with one line of text, for a caller that speaks `protocol`. A caller that began
 * TLS gets plain text, from which it sees that this port has no TLS. */
void protocol_put_refusal(struct buffer *out, enum protocol protocol, const char *text);

/* For a port that takes frames, which is `port`, such as "a collector's port". If `start` is of
 * another protocol that is known, it appends a refusal and returns true. */
bool protocol_refuse_foreign(struct buffer *out, struct bytes start, const char *port);
