/* A real one-replica node reads whatever comes in on its port. Afterwards it must still be well. */
#include "proto/support/cursor.h"
#include "proto/wire/frame.h"
#include "server/front/native/native.h"
#include "tests/sim/world/lone_node.h"

#define CLIENT_ID (CLIENT_ID_BIT | 1)

static void feed(struct lone_channel *channel, struct bytes bytes)
{
    if (channel->link != NULL) link_received(channel->link, bytes);
    lone_node_run(channel->host);
}

static void feed_frame(struct lone_channel *channel, struct frame_builder *builder,
                       const Frame *rest)
{
    feed(channel, frame_seal(builder, rest));
    frame_builder_free(builder);
}

/* Each piece is raw bytes, the body of a frame, or one request in a frame that is sound. */
static void feed_piece(struct lone_channel *channel, uint8_t form, struct bytes piece)
{
    struct frame_builder builder = {0};
    Frame rest = FRAME__INIT;
    Tag tag = tag_make(CLIENT_ID, 1, &(struct vector_clock){0});
    tag.replicas = NULL;
    tag.counters = NULL;
    if (form % 3 == 0) {
        feed(channel, piece);
    } else if (form % 3 == 1) {
        buffer_put_u32(&builder.bytes, 0);
        buffer_put(&builder.bytes, piece);
        feed_frame(channel, &builder, &rest);
    } else {
        frame_add_packed(&builder, FRAME_REQUEST, piece);
        rest.tag = &tag;
        feed_frame(channel, &builder, &rest);
    }
}

static void converse(struct lone_channel *channel, struct cursor input)
{
    if (cursor_u8(&input) != 0) {
        Hello hello = HELLO__INIT;
        hello.wire_version = WIRE_VERSION;
        hello.id = CLIENT_ID;
        Frame frame = FRAME__INIT;
        frame.hello = &hello;
        feed_frame(channel, &(struct frame_builder){0}, &frame);
        REQUIRE(channel->link != NULL);
    }
    while (input.left > 0 && channel->link != NULL) {
        uint8_t form = cursor_u8(&input);
        size_t size = cursor_u8(&input);
        feed_piece(channel, form, cursor_take(&input, min_u64(size, input.left)));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct lone_node lone;
    lone_node_open(&lone);
    struct front *front = native_front_open(lone.node);
    struct lone_channel channel = {.host = &lone};
    channel.link = front->accept(front, &channel, "the fuzzer");
    converse(&channel, cursor_over(bytes_of(data, size)));
    lone_node_close(&lone);
    front->close(front);
    return 0;
}
