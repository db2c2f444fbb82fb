#include "proto/etcd/grpc.h"

#include "proto/support/text.h"

#define TIMEOUT_DIGITS_MAX 8

unsigned grpc_http_status(enum grpc_status status)
{
    switch (status) {
    case GRPC_OK: return 200;
    case GRPC_INVALID_ARGUMENT:
    case GRPC_FAILED_PRECONDITION:
    case GRPC_OUT_OF_RANGE: return 400;
    case GRPC_UNAUTHENTICATED: return 401;
    case GRPC_PERMISSION_DENIED: return 403;
    case GRPC_NOT_FOUND: return 404;
    case GRPC_RESOURCE_EXHAUSTED: return 429;
    case GRPC_UNIMPLEMENTED: return 501;
    case GRPC_UNAVAILABLE: return 503;
    case GRPC_DEADLINE_EXCEEDED: return 504;
    case GRPC_UNKNOWN:
    case GRPC_INTERNAL: break;
    }
    return 500;
}

size_t grpc_load_size(const uint8_t prefix[GRPC_PREFIX_SIZE])
{
    size_t size = 0;
    for (size_t i = 1; i < GRPC_PREFIX_SIZE; i++) size = size << 8 | prefix[i];
    return size;
}

void grpc_store_prefix(uint8_t prefix[GRPC_PREFIX_SIZE], size_t size)
{
    REQUIRE(size <= UINT32_MAX);
    prefix[0] = 0;
    for (size_t i = GRPC_PREFIX_SIZE - 1; i > 0; i--, size >>= 8) prefix[i] = (uint8_t)size;
}

bool grpc_parse_timeout(struct bytes text, uint64_t *timeout_ms)
{
    uint64_t count;
    if (text.size < 2 || text.size > TIMEOUT_DIGITS_MAX + 1 ||
        !text_parse_u64(bytes_of(text.data, text.size - 1), &count))
        return false;
    switch (text.data[text.size - 1]) {
    case 'H': *timeout_ms = count * 3600000; break;
    case 'M': *timeout_ms = count * 60000; break;
    case 'S': *timeout_ms = count * 1000; break;
    case 'm': *timeout_ms = count; break;
    case 'u': *timeout_ms = (count + 999) / 1000; break;
    case 'n': *timeout_ms = (count + 999999) / 1000000; break;
    default: return false;
    }
    return true;
}

void grpc_put_message(struct buffer *out, const char *text)
{
    for (const uint8_t *at = (const uint8_t *)text; *at != '\0'; at++) {
        if (*at < ' ' || *at > '~' || *at == '%') {
            buffer_printf(out, "%%%02X", *at);
        } else {
            buffer_put_u8(out, *at);
        }
    }
}
