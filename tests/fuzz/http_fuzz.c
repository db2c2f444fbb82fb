/* The head of an HTTP request. What it yields must lie inside the input, on one line. */
#include "proto/wire/http.h"
#include "proto/wire/protocol_guess.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_part(struct bytes part, struct bytes input)
{
    if (part.size == 0) return;
    REQUIRE(part.data >= input.data && part.data + part.size <= input.data + input.size);
    REQUIRE(memchr(part.data, '\n', part.size) == NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct bytes input = bytes_of(data, size);
    REQUIRE(protocol_guess(input) != PROTOCOL_HTTP || memchr(data, '/', size) != NULL);
    struct http_request request;
    enum http_result result = http_parse(input, &request);
    REQUIRE(result != HTTP_INCOMPLETE || size < HTTP_HEAD_SIZE_MAX);
    if (result != HTTP_COMPLETE) return 0;
    check_part(request.method, input);
    check_part(request.path, input);
    check_part(request.token, input);
    check_part(request.basic, input);
    struct buffer password = {0};
    http_put_password(&password, request.basic);
    REQUIRE(password.size <= request.basic.size);
    buffer_free(&password);
    return 0;
}
