#include "proto/wire/frame.h"
#include "tests/unit/proto/fixtures.h"

#define FRAME_COUNT 200

static const struct vector_clock clock = {2, {1, 7}, {10, 70}};

/* Frame `number` has that many requests modulo 5, each with its number. */
static void put_frame(struct buffer *stream, struct random *random, uint64_t number)
{
    struct frame_builder builder = {0};
    struct buffer value = {0};
    fixture_put_noise(random, &value, random_below(random, 2000));
    Request request = REQUEST__INIT;
    request.sequence = number;
    request.value = field_of_bytes(buffer_bytes(&value));
    request.min_version = bytes_hash(buffer_bytes(&value), 0);
    for (uint64_t i = 0; i < number % 5; i++) frame_add(&builder, FRAME_REQUEST, &request.base);
    Tag tag = tag_make(7, number, &clock);
    Frame rest = FRAME__INIT;
    rest.tag = &tag;
    buffer_put(stream, frame_seal(&builder, &rest));
    frame_builder_free(&builder);
    buffer_free(&value);
}

static void check_frame(struct bytes body, uint64_t number)
{
    struct arena arena = {0};
    struct vector_clock read;
    const Frame *frame = frame_decode(body, &arena);
    cr_assert(frame != NULL && frame->tag->counter == number && frame->n_requests == number % 5);
    cr_assert(tag_read_clock(frame->tag, &read) && clock_equal(&read, &clock));
    for (size_t i = 0; i < frame->n_requests; i++) {
        const Request *request = frame->requests[i];
        cr_assert_eq(bytes_hash(bytes_of_field(request->value), 0), request->min_version);
    }
    arena_free(&arena);
}

Test(frame, a_stream_gives_the_same_frames_however_it_is_cut)
{
    struct random random = fixture_random();
    struct buffer stream = {0};
    for (uint64_t i = 0; i < FRAME_COUNT; i++) put_frame(&stream, &random, i);

    for (size_t piece_max = 3; piece_max < stream.size; piece_max *= 10) {
        struct frame_splitter splitter = {0};
        uint64_t count = 0;
        for (size_t at = 0, size; at < stream.size; at += size) {
            size = min_u64(1 + random_below(&random, piece_max), stream.size - at);
            frame_feed(&splitter, bytes_of(stream.data + at, size));
            struct bytes body;
            while (frame_split(&splitter, FRAME_SIZE_MAX, &body) == FRAME_READY)
                check_frame(body, count++);
        }
        cr_assert_eq(count, FRAME_COUNT);
        frame_splitter_free(&splitter);
    }
    buffer_free(&stream);
}

Test(frame, an_oversized_one_is_refused_from_its_length_alone)
{
    struct frame_splitter splitter = {0};
    struct bytes body;
    frame_feed(&splitter, bytes_of_string("GET "));
    cr_assert_eq(frame_split(&splitter, FRAME_SIZE_MAX, &body), FRAME_OVERSIZED);
    frame_splitter_free(&splitter);
}

Test(frame, one_that_decodes_to_too_much_is_malformed)
{
    struct frame_builder builder = {0};
    for (int i = 0; i < 1000000; i++) frame_add_packed(&builder, FRAME_REQUEST, (struct bytes){0});
    struct bytes whole = frame_seal(&builder, &(Frame)FRAME__INIT);
    struct arena arena = {0};
    cr_assert_null(frame_decode(
        bytes_of(whole.data + FRAME_HEADER_SIZE, whole.size - FRAME_HEADER_SIZE), &arena));
    cr_assert_null(frame_decode(bytes_of_string("\x1a\x7f"), &arena));
    arena_free(&arena);
    frame_builder_free(&builder);
}

Test(frame, a_tag_needs_ascending_replicas_with_a_counter_each)
{
    struct vector_clock read;
    const struct vector_clock bad[] = {
        {2, {2, 1}, {0}}, {2, {1, 1}, {0}}, {1, {0}, {0}}, {1, {REPLICA_ID_MAX + 1}, {0}}};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        Tag tag = tag_make(1, 1, &bad[i]);
        cr_assert_not(tag_read_clock(&tag, &read), "case %zu", i);
    }
    Tag uneven = tag_make(1, 1, &clock);
    uneven.n_counters--;
    cr_assert_not(tag_read_clock(&uneven, &read));
}

Test(frame, a_newer_handshake_asks_for_an_upgrade)
{
    struct error error;
    Frame frame = FRAME__INIT;
    cr_assert_not(hello_check(&frame, &error));
    Hello hello = HELLO__INIT;
    frame.hello = &hello;
    hello.wire_version = WIRE_VERSION;
    cr_assert(hello_check(&frame, &error));
    hello.wire_version++;
    cr_assert_not(hello_check(&frame, &error));
    assert_contains(error.message, "upgrade");
}
