/* The Redis parser and patterns. However the input is cut, the commands must be the same, and each
 * must come back unchanged from its own encoding. */
#include "server/front/redis/resp/glob.h"
#include "server/front/redis/resp/resp.h"

#include <stdlib.h>

/* Small, so that short inputs reach it. */
#define COMMAND_SIZE_MAX 300

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void encode(const struct resp_parser *parser, struct buffer *out)
{
    struct resp_writer writer = {out, 2};
    resp_begin_array(&writer, parser->word_count);
    for (size_t i = 0; i < parser->word_count; i++) resp_put_bulk(&writer, parser->words[i]);
}

static void use_words(const struct resp_parser *parser)
{
    if (parser->word_count < 2) return;
    struct bytes pattern = parser->words[0];
    struct bytes key = parser->words[1];
    REQUIRE(!glob_matches(pattern, key, &(size_t){0}) ||
            bytes_start_with(key, glob_prefix(pattern)));
    REQUIRE(!resp_word_is(pattern, "get") || pattern.size == 3);

    struct buffer error = {0};
    resp_put_error(&(struct resp_writer){&error, 2}, "ERR %.*s", (int)key.size, key.data);
    REQUIRE(memchr(error.data, '\n', error.size) == error.data + error.size - 1);
    buffer_free(&error);
}

/* Returns the problem, or "". The input moves each time, so a stale pointer is caught. */
static const char *parse(struct bytes input, size_t step, size_t size_max, struct buffer *commands)
{
    struct resp_parser parser = {0};
    size_t taken = 0;
    for (size_t come = 0; come < input.size && parser.problem == NULL;) {
        come = min_u64(come + step, input.size);
        size_t start = taken;
        uint8_t *copy = allocate(come - start);
        memcpy(copy, input.data + start, come - start);
        while (resp_parse(&parser, bytes_of(copy + (taken - start), come - taken), size_max) ==
               RESP_COMPLETE) {
            REQUIRE(parser.size > 0 && parser.size <= min_u64(come - taken, size_max));
            encode(&parser, commands);
            use_words(&parser);
            taken += parser.size;
            resp_next(&parser);
        }
        free(copy);
    }
    const char *problem = parser.problem != NULL ? parser.problem : "";
    resp_parser_free(&parser);
    return problem;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) return 0;
    struct bytes input = bytes_of(data + 1, size - 1);
    struct buffer whole = {0};
    struct buffer cut = {0};
    struct buffer again = {0};
    const char *problem = parse(input, input.size, COMMAND_SIZE_MAX, &whole);
    REQUIRE(strcmp(problem, parse(input, 1U + data[0] % 16U, COMMAND_SIZE_MAX, &cut)) == 0);
    REQUIRE(bytes_equal(buffer_bytes(&whole), buffer_bytes(&cut)));
    REQUIRE(*parse(buffer_bytes(&whole), whole.size, RESP_COMMAND_SIZE_MAX, &again) == '\0');
    REQUIRE(bytes_equal(buffer_bytes(&whole), buffer_bytes(&again)));
    buffer_free(&whole);
    buffer_free(&cut);
    buffer_free(&again);
    return 0;
}
