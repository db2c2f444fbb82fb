/* The first bytes on a port. A Hello is never turned away, and a refusal is of the caller's kind.
 */
#include "proto/support/cursor.h"
#include "proto/wire/frame.h"
#include "proto/wire/protocol_guess.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct bytes start = bytes_of(data, size);
    enum protocol protocol = protocol_guess(start);
    bool may_be_hello = size >= FRAME_HEADER_SIZE && load_u32(data) <= HELLO_SIZE_MAX;
    REQUIRE((protocol == PROTOCOL_NATIVE) == may_be_hello);

    /* More bytes may settle a guess, and never change it. */
    enum protocol early = protocol_guess(bytes_of(data, size / 2));
    REQUIRE(early == PROTOCOL_UNKNOWN || early == protocol);

    struct buffer refusal = {0};
    bool refuses = protocol_refuse_foreign(&refusal, start, "a port");
    REQUIRE(refuses == (refusal.size > 0));
    REQUIRE(refuses == (protocol != PROTOCOL_UNKNOWN && protocol != PROTOCOL_NATIVE));
    if (protocol == PROTOCOL_REDIS || protocol == PROTOCOL_HTTP)
        REQUIRE(protocol_guess(buffer_bytes(&refusal)) == protocol);
    buffer_free(&refusal);
    return 0;
}
