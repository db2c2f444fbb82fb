/* A joiner takes its first membership from another replica's Hello. */
#include "server/node/service.h"
#include "server/storage/identity.h"
#include "tests/sim/world/lone_node.h"

#include <criterion/criterion.h>

#define JOINER 2

static void ignore_frame(struct link *link, const Frame *frame)
{
    (void)link, (void)frame;
}

/* The membership makes the joiner its only voter, with a purge to finish in the next epoch. */
static bool joins(uint64_t epoch, uint32_t writer, bool replaces)
{
    struct error error;
    struct node_config config = node_default_config();
    config.id = JOINER;
    config.seed_count = 1;
    config.replaces = replaces;
    cr_assert(address_parse(bytes_of_string("127.0.0.1:1"), &config.seeds[0], &error));
    static struct lone_node lone;
    lone_node_open_with(&lone, config);
    struct identity identity;
    cr_assert(identity_load(&lone.data_disk.disk, &identity, &error));

    struct membership members = {.epoch = epoch, .settled = true, .writer = writer};
    members.sealed[STORE__ABD] = 1;
    membership_add(&members, JOINER, "127.0.0.1:2")->store_id = identity.store_id;
    struct arena arena = {0};
    Hello hello = HELLO__INIT;
    hello.party = PARTY__REPLICA;
    hello.id = hello.store_id = hello.cluster_id = 1;
    hello.configuration = membership_to_message(&members, &arena);

    static const struct link_protocol protocol = {.frame = ignore_frame};
    struct lone_channel channel = {.host = &lone};
    channel.link = link_accept(node_transport(lone.node), &channel, "member", &protocol, NULL);
    node_accept_replica(lone.node, channel.link, &hello);
    for (int tick = 0; tick < 100; tick++) lone_node_run(&lone);

    bool is_formed = node_status(lone.node).is_formed;
    lone_node_close(&lone);
    arena_free(&arena);
    return is_formed;
}

Test(joining, a_membership_that_the_log_would_refuse_is_refused_in_a_hello_too)
{
    for (int replaces = 0; replaces <= 1; replaces++) {
        cr_assert(joins(1, JOINER, replaces));
        cr_assert_not(joins(UINT64_MAX, JOINER, replaces));
        cr_assert_not(joins(1, JOINER + 1, replaces));
    }
}
