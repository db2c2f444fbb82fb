/* Work that grows with a backlog or with the values is spread over turns, and large writes wait
 * outside while the replica has enough of them. */
#include "server/node/service.h"
#include "tests/sim/world/lone_node.h"

#include <criterion/criterion.h>

#define REQUEST_COUNT 40
#define VALUE_SIZE (4 * KIB)
#define VALUES_PER_SLICE 4

static struct lone_node lone;
static struct lone_channel channel;
static struct client client;
static uint64_t sequence;
static size_t result_count;

static void count_result(struct client *unused, const struct caller *caller, Reply *reply)
{
    (void)unused, (void)caller;
    cr_assert_eq(reply->outcome, OUTCOME__OK, "%s", reply->message);
    result_count++;
}

static void ignore_input(struct link *link, struct bytes bytes)
{
    (void)link, (void)bytes;
}

static void set_up(void)
{
    static const struct link_protocol protocol = {.received = ignore_input};
    static const struct client_events events = {.reply = count_result};
    struct node_config config = node_default_config();
    config.core.slice_work_max = VALUES_PER_SLICE * VALUE_SIZE;
    config.core.inflight_size_max = 4 * VALUE_SIZE;
    config.core.message_size_max = VALUE_SIZE;
    config.admission.delays_writes = true;
    lone_node_open_with(&lone, config);
    channel.link = link_accept(node_transport(lone.node), &channel, "a test", &protocol, NULL);
    client_open(&client, node_clients(lone.node), channel.link, 1 | CLIENT_ID_BIT, &events);
}

static void tear_down(void)
{
    client_close(&client);
    lone_node_close(&lone);
}

TestSuite(slices, .init = set_up, .fini = tear_down);

static void ask(Store store, Action action, Consistency consistency)
{
    static const uint8_t value[VALUE_SIZE];
    Request request = REQUEST__INIT;
    request.sequence = ++sequence;
    request.store = store;
    request.action = action;
    request.consistency = consistency;
    request.key = field_of_bytes(bytes_of_string("key"));
    if (action == ACTION__PUT) request.value = field_of_bytes(bytes_of(value, sizeof value));
    client_submit(&client, &request);
}

/* No tick comes, so each turn must itself ask for the next. */
static void expect_slices(Store store, Action action, Consistency consistency)
{
    result_count = 0;
    for (size_t i = 0; i < REQUEST_COUNT; i++) ask(store, action, consistency);
    cr_assert_leq(result_count, VALUES_PER_SLICE);
    while (result_count < REQUEST_COUNT) {
        size_t before = result_count;
        node_flush(lone.node);
        cr_assert_leq(result_count - before, VALUES_PER_SLICE);
        struct job *job = lone.jobs;
        cr_assert(job != NULL || node_has_work(lone.node) || result_count == REQUEST_COUNT);
        if (job == NULL) continue;
        lone.jobs = job->next;
        job_run(job);
        node_job_done(lone.node, job);
    }
    lone_node_run(&lone);
    lone_node_run(&lone);
    cr_assert_not(node_has_work(lone.node));
}

Test(slices, a_backlog_of_entries_is_applied_and_read_a_slice_at_each_turn)
{
    expect_slices(STORE__RAFT, ACTION__PUT, CONSISTENCY__LINEARIZABLE);
    for (Consistency consistency = 0; consistency <= CONSISTENCY__STALE; consistency++)
        expect_slices(STORE__RAFT, ACTION__GET, consistency);
}

Test(slices, large_registers_are_read_a_slice_at_each_turn)
{
    for (Store store = STORE__ABD; store < STORE_COUNT; store++) {
        ask(store, ACTION__PUT, CONSISTENCY__LINEARIZABLE);
        lone_node_run(&lone);
        expect_slices(store, ACTION__GET, CONSISTENCY__LINEARIZABLE);
    }
}

static struct link *resumed[2];
static size_t resumed_count;

static void note_resumed(struct link *link)
{
    cr_assert_lt(resumed_count, COUNT_OF(resumed));
    cr_assert_not(admission_delay_write(link, VALUE_SIZE));
    resumed[resumed_count++] = link;
}

Test(slices, large_writes_wait_in_order_for_the_window_and_not_for_ever)
{
    static const struct link_protocol protocol = {.received = ignore_input, .resume = note_resumed};
    static struct lone_channel channels[2];
    struct link *links[2];
    for (size_t i = 0; i < 2; i++)
        links[i] = link_accept(node_transport(lone.node), &channels[i], "a test", &protocol, NULL);
    cr_assert_not(admission_delay_write(links[0], VALUE_SIZE));
    cr_assert(admission_take_write(links[0]));
    for (size_t i = 0; i < 4; i++) ask(STORE__RAFT, ACTION__PUT, CONSISTENCY__LINEARIZABLE);
    cr_assert_not(admission_delay_write(links[0], 16));
    cr_assert(admission_delay_write(links[1], VALUE_SIZE));
    cr_assert(admission_delay_write(links[0], VALUE_SIZE));
    node_flush(lone.node);
    node_flush(lone.node);
    cr_assert_eq(resumed_count, 0);
    for (size_t i = 0; i < 3; i++) lone_node_run(&lone);
    cr_assert(resumed_count == 2 && resumed[0] == links[1] && resumed[1] == links[0]);

    resumed_count = 0;
    cr_assert(admission_take_write(links[0]) && admission_take_write(links[1]));
    for (size_t i = 0; i < 4; i++) ask(STORE__RAFT, ACTION__PUT, CONSISTENCY__LINEARIZABLE);
    cr_assert(admission_delay_write(links[0], VALUE_SIZE));
    lone.now_ms += 2 * node_default_config().core.election_timeout_ms;
    node_flush(lone.node); /* The log's job is not run, so those writes stay pending. */
    node_flush(lone.node);
    cr_assert_eq(resumed_count, 1);
    cr_assert_not(admission_take_write(links[0]));
    lone_node_run(&lone);
}

static size_t reminder_count;

static void note_reminder(struct link *link)
{
    (void)link;
    reminder_count++;
}

static void flush_after(uint64_t elapsed_ms)
{
    resumed_count = 0;
    lone.now_ms += elapsed_ms;
    node_flush(lone.node);
    node_flush(lone.node);
}

Test(slices, a_long_queue_serves_its_newest_write_and_refuses_the_oldest_at_a_pace)
{
    static const struct link_protocol protocol = {
        .received = ignore_input, .resume = note_resumed, .still_waiting = note_reminder};
    static struct lone_channel channels[4];
    struct link *links[4];
    for (size_t i = 0; i < 4; i++) ask(STORE__RAFT, ACTION__PUT, CONSISTENCY__LINEARIZABLE);
    for (size_t i = 0; i < 4; i++) {
        links[i] = link_accept(node_transport(lone.node), &channels[i], "a test", &protocol, NULL);
        cr_assert(admission_delay_write(links[i], VALUE_SIZE));
    }
    flush_after(2 * node_default_config().core.election_timeout_ms);
    cr_assert(resumed_count == 1 && resumed[0] == links[0]);
    cr_assert_eq(reminder_count, 3);
    flush_after(10);
    cr_assert_not(admission_take_write(links[0]));
    flush_after(39);
    cr_assert_eq(resumed_count, 0);
    flush_after(1);
    cr_assert(resumed_count == 1 && resumed[0] == links[1]);

    resumed_count = 0;
    for (size_t i = 0; i < 3; i++) lone_node_run(&lone);
    cr_assert(resumed_count == 2 && resumed[0] == links[3] && resumed[1] == links[2]);
}
