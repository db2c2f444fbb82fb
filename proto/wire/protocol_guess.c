#include "proto/wire/protocol_guess.h"

#include "proto/support/cursor.h"
#include "proto/wire/frame.h"
#include "proto/wire/http.h"

#include <ctype.h>

/* A record of TLS begins with its type and then the major version. */
#define TLS_TYPE_FIRST 20
#define TLS_TYPE_LAST 23
#define TLS_MAJOR_VERSION 3

enum protocol protocol_guess(struct bytes start)
{
    static const char *const http_starts[] = {"GET /", "HEAD /", "POST /", "PUT /", "HTTP/"};
    if (start.size < FRAME_HEADER_SIZE) return PROTOCOL_UNKNOWN;
    if (load_u32(start.data) <= HELLO_SIZE_MAX) return PROTOCOL_NATIVE;
    uint8_t first = start.data[0];
    uint8_t second = start.data[1];
    if (first >= TLS_TYPE_FIRST && first <= TLS_TYPE_LAST && second == TLS_MAJOR_VERSION)
        return PROTOCOL_TLS;
    if ((first == '*' && isdigit(second)) || (first == '-' && isupper(second)))
        return PROTOCOL_REDIS;
    for (size_t i = 0; i < COUNT_OF(http_starts); i++) {
        if (bytes_start_with(start, bytes_of_string(http_starts[i]))) return PROTOCOL_HTTP;
    }
    return PROTOCOL_UNKNOWN;
}

static void put_hello(struct buffer *out, const char *text)
{
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__REPLICA;
    hello.outcome = OUTCOME__DENIED;
    hello.message = (char *)text;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    frame_put(out, &frame);
}

void protocol_put_refusal(struct buffer *out, enum protocol protocol, const char *text)
{
    switch (protocol) {
    case PROTOCOL_UNKNOWN: break;
    case PROTOCOL_NATIVE: put_hello(out, text); break;
    case PROTOCOL_REDIS: buffer_printf(out, "-ERR %s\r\n", text); break;
    case PROTOCOL_HTTP:
        http_put_head(out, "400 Bad Request", "Content-Type: text/plain\r\n", strlen(text) + 1);
        buffer_printf(out, "%s\n", text);
        break;
    case PROTOCOL_TLS: buffer_printf(out, "%s\n", text); break;
    }
}

bool protocol_refuse_foreign(struct buffer *out, struct bytes start, const char *port)
{
    enum protocol protocol = protocol_guess(start);
    if (protocol == PROTOCOL_UNKNOWN || protocol == PROTOCOL_NATIVE) return false;
    struct error text;
    error_set(&text, "this is %s: %s", port,
              protocol == PROTOCOL_REDIS  ? "Redis clients use a replica's --resp-listen port"
              : protocol == PROTOCOL_HTTP ? "HTTP is served on the --http-listen port"
                                          : "it was started without TLS");
    protocol_put_refusal(out, protocol, text.message);
    return true;
}
