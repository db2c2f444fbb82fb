#include "tests/unit/audit/story.h"
#include "tracer/record/decoder.h"
#include "tracer/record/order.h"

static struct order *order;
static struct order_obstacle obstacle;
static struct decoder decoders[4];
static const struct record *held[4];

static void end(void)
{
    order_destroy(order);
    for (size_t i = 0; i < COUNT_OF(decoders); i++) decoder_free(&decoders[i]);
    story_end();
}

TestSuite(order, .init = story_begin, .fini = end);

static void begin_feeding(size_t sends_kept)
{
    order = order_create(sends_kept);
    for (uint32_t id = 1; id <= 3; id++) {
        decoder_reset(&decoders[id], buffer_bytes(&scene.replicas[id].recorder.records));
        held[id] = decoder_next(&decoders[id]);
    }
}

static enum order_status feed(uint32_t replica)
{
    for (; held[replica] != NULL; held[replica] = decoder_next(&decoders[replica])) {
        enum order_status status = order_offer(order, replica, held[replica], &obstacle);
        if (status != ORDER_TAKEN) return status;
    }
    return ORDER_TAKEN;
}

Test(order, a_receive_waits_for_its_send_and_then_knows_all_that_the_sender_did)
{
    scene_tell(&scene, 1, 2, 0);
    scene_send(&scene, 2, 3, 0); /* Lost. */
    scene_tell(&scene, 2, 3, 0);
    begin_feeding(ORDER_SENDS_KEPT_DEFAULT);
    cr_assert_eq(feed(3), ORDER_WAITING);
    cr_assert(obstacle.replica == 2 && obstacle.counter == counter_make(1, 4));
    cr_assert_eq(feed(2), ORDER_WAITING);
    for (uint32_t id = 1; id <= 3; id++) cr_assert_eq(feed(id), ORDER_TAKEN);
    cr_assert_eq(order_clock(order, 3).counters[order_slot(order, 1)], counter_make(1, 2));
    struct order_progress progress = order_progress(order);
    cr_assert(progress.events == 8 && progress.matched == 2 && progress.forced == 0);
}

Test(order, a_tag_that_knows_more_than_was_received_is_contradicted)
{
    clock_set(&scene.replicas[1].recorder.clock, 2, counter_make(1, 1));
    scene_send(&scene, 1, 3, 0);
    begin_feeding(ORDER_SENDS_KEPT_DEFAULT);
    cr_assert_eq(feed(1), ORDER_CONTRADICTED);
    assert_contains(obstacle.contradiction.message, "replica 1, incarnation 1, event 2");
}

Test(order, a_frame_is_received_once)
{
    struct scene_frame frame = scene_send(&scene, 1, 2, 0);
    scene_receive(&scene, 2, &frame);
    scene_receive(&scene, 2, &frame);
    begin_feeding(ORDER_SENDS_KEPT_DEFAULT);
    cr_assert_eq(feed(1), ORDER_TAKEN);
    cr_assert_eq(feed(2), ORDER_CONTRADICTED);
}

Test(order, a_link_forgets_its_oldest_sends_and_their_receives_can_be_forced)
{
    for (int i = 0; i < 5; i++) scene_tell(&scene, 1, 2, 0);
    begin_feeding(4);
    cr_assert_eq(feed(1), ORDER_TAKEN);
    cr_assert_eq(feed(2), ORDER_MISSING);
    order_force(order, 2, held[2]);
    held[2] = decoder_next(&decoders[2]);
    cr_assert_eq(feed(2), ORDER_TAKEN);
    cr_assert(order_progress(order).matched == 4 && order_progress(order).forced == 1);
}

Test(order, a_start_cannot_move_a_counter_back)
{
    scene_send(&scene, 1, 2, 0);
    begin_feeding(ORDER_SENDS_KEPT_DEFAULT);
    cr_assert_eq(feed(1), ORDER_TAKEN);
    struct record start = {.kind = RECORD_START, .counter = counter_make(1, 1)};
    clock_set(&start.clock, 1, start.counter);
    cr_assert_eq(order_offer(order, 1, &start, &obstacle), ORDER_CONTRADICTED);
    cr_assert_eq(order_reached(order, 1), counter_make(1, 2));
}
