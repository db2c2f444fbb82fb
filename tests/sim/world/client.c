#include "tests/sim/check/durability.h"
#include "tests/sim/world/world.h"

#include <inttypes.h>
#include <stdlib.h>

struct bytes key_name(unsigned key)
{
    static const char names[KEYS_MAX][FIRST_LEVEL_KEY_SIZE_MAX + 1] = {"k0", "k1", "k2",
                                                                       "k3", "k4", "k5"};
    return bytes_of(names[key], key == KEYS_MAX - 1 ? sizeof names[key] : strlen(names[key]));
}

static struct client_time time_of(const struct sim_client *client)
{
    uint64_t since_us = client->world->timeline.now_us - client->slowed_at_us;
    uint64_t now_us = client->slowed_at_us + since_us / client->slowdown;
    return (struct client_time){now_us / 1000 + 1, WALL_START_US + now_us};
}

static void dial(void *owner, size_t endpoint)
{
    struct sim_client *client = owner;
    client->replica = client->endpoints[endpoint];
    client->socket = network_dial(&client->world->network, client->party, client->replica, NULL);
}

static void send_frame(void *owner, struct bytes frame)
{
    socket_send(((struct sim_client *)owner)->socket, frame);
}

static void hang_up(void *owner)
{
    socket_close(((struct sim_client *)owner)->socket);
}

void sim_client_kill(struct sim_client *client)
{
    if (client->core == NULL) return;
    client_core_destroy(client->core);
    client->core = NULL;
    network_drop_party(&client->world->network, client->party, false);
    client->world->network.parties[client->party].owner = NULL;
}

static void on_wake(void *subject, uint64_t at_us);

static void wake_at(struct sim_client *client, uint64_t at_us)
{
    struct timeline *timeline = &client->world->timeline;
    at_us = max_u64(at_us, timeline->now_us);
    if (at_us >= client->wake_at_us) return;
    client->wake_at_us = at_us;
    timeline_after(timeline, at_us - timeline->now_us, on_wake, client, at_us);
}

void sim_client_wake(struct sim_client *client)
{
    wake_at(client, 0);
}

static void advance(struct sim_client *client)
{
    uint64_t at_ms = client_core_advance(client->core, time_of(client));
    if (client->is_closing && client_core_is_closed(client->core)) {
        sim_client_kill(client);
    } else if (at_ms != CLIENT_NEVER) {
        uint64_t at_us = max_u64((max_u64(at_ms, 1) - 1) * 1000, client->slowed_at_us);
        wake_at(client, client->slowed_at_us + (at_us - client->slowed_at_us) * client->slowdown);
    }
}

static void on_wake(void *subject, uint64_t at_us)
{
    struct sim_client *client = subject;
    if (client->core == NULL || at_us != client->wake_at_us) return;
    client->wake_at_us = NEVER;
    advance(client);
}

static void on_connected(void *owner, void *unused)
{
    struct sim_client *client = owner;
    (void)unused;
    client_core_connected(client->core, time_of(client));
    advance(client);
}

static void on_received(void *owner, void *unused, struct bytes bytes)
{
    struct sim_client *client = owner;
    (void)unused;
    client_core_received(client->core, time_of(client), bytes);
    advance(client);
}

static void on_closed(void *owner, void *unused, const char *reason)
{
    struct sim_client *client = owner;
    (void)unused;
    client_core_disconnected(client->core, time_of(client), reason);
    advance(client);
}

struct sim_client *sim_client_create(struct world *world, party_set replicas, bool follows_leader)
{
    static const struct party_events events = {NULL, on_connected, on_received, on_closed};
    static const struct client_network network = {dial, send_frame, hang_up, NULL};
    struct sim_client *client = arena_allocate(&world->arena, sizeof *client);
    *client = (struct sim_client){.world = world,
                                  .party = REPLICAS_MAX + 1,
                                  .replicas = replicas,
                                  .wake_at_us = NEVER,
                                  .slowdown = 1};
    while (world->network.parties[client->party].owner != NULL) {
        client->party++;
        REQUIRE(client->party < PARTIES_MAX);
    }
    world->network.parties[client->party] = (struct party){.events = &events, .owner = client};

    char names[REPLICAS_MAX][sizeof world->replicas[0]->address];
    const char *endpoints[REPLICAS_MAX];
    size_t count = 0;
    for (uint32_t id = 1; id <= REPLICAS_MAX; id++) {
        if (!(replicas & PARTY(id))) continue;
        replica_name(id, names[count], sizeof names[count]);
        endpoints[count] = names[count];
        client->endpoints[count++] = id;
    }
    uint64_t timeout_ms = world->timeout_us / 1000;
    struct client_config config = {
        .seed = random_next(&world->random),
        .endpoints = endpoints,
        .endpoint_count = count,
        .timing = {world->config.attempt_elections * timeout_ms, timeout_ms * 3 / 2,
                   timeout_ms / 10},
        .follows_leader = follows_leader,
    };
    client->core = client_core_create(&config, &network, client);
    return client;
}

static struct text text_of(ProtobufCBinaryData value)
{
    struct text text = {""};
    for (size_t i = 0; i < value.len && i + 1 < TEXT_MAX && value.data[i] != ' '; i++)
        text.chars[i] = (char)value.data[i];
    return text;
}

static void note_findings(struct call *call, const Reply *reply)
{
    if (reply->has_value) call->found[call_key(call)] = text_of(reply->value);
    for (size_t i = 0; i < reply->n_items; i++) {
        const Item *item = reply->items[i];
        for (unsigned key = 0; key < KEYS_MAX && item->version != 0; key++) {
            if (!bytes_equal(key_name(key), bytes_of_field(item->key))) continue;
            call->found[key] =
                call->action == ACTION__LIST ? (struct text){"?"} : text_of(item->value);
        }
    }
}

static void keep_reply(struct call *call, const Reply *reply)
{
    struct world *world = call->client->world;
    struct buffer packed = {0};
    message_pack(&packed, &reply->base);
    call->reply = message_unpack(&reply__descriptor, buffer_bytes(&packed), &world->arena);
    buffer_free(&packed);
    results_count(world->coverage.kinds, call->request, reply);
    expiries_note_call(world, call);
}

static void on_reply(void *context, const Reply *reply)
{
    struct call *call = context;
    struct world *world = call->client->world;
    if (call->returned != NEVER) world_fail(world, CHECK_INVARIANT, "an operation ended twice");
    call->returned = ++world->last_rank;
    call->outcome = reply->outcome;
    call->position = reply->position;
    call->version = reply->version;
    call->number = reply->number;
    call->revision = reply->revision;
    note_findings(call, reply);
    if (call->request != NULL) keep_reply(call, reply);
    world_narrate(world, "operation %" PRIu64 ": %s '%s' at %" PRIu64 ", revision %" PRIu64 " %s",
                  call->invoked, outcome_name(reply->outcome), call->found[call_key(call)].chars,
                  reply->position, reply->revision, reply->message);
    world->coverage.results += outcome_is_result(reply->outcome);
    world->coverage.unknowns += reply->outcome == OUTCOME__UNKNOWN;
    durability_check_reply(world, call);
    if (world->on_reply != NULL) world->on_reply(world->listener, call);
}

static ProtobufCBinaryData padded(struct arena *arena, const struct text *text, size_t padding)
{
    size_t size = strlen(text->chars);
    uint8_t *data = arena_allocate(arena, size + padding);
    memset(data, ' ', size + padding);
    bytes_copy_to(data, bytes_of(text->chars, size));
    return (ProtobufCBinaryData){size + padding, data};
}

static void add_items(Request *request, const struct call *call, struct arena *arena)
{
    request->items = arena_allocate(arena, KEYS_MAX * sizeof(Item *));
    for (unsigned key = 0; key < KEYS_MAX; key++) {
        if (!(call->keys & 1U << key)) continue;
        Item *item = request->items[request->n_items++] = arena_allocate(arena, sizeof *item);
        item__init(item);
        item->key = field_of_bytes(key_name(key));
        if (call->action == ACTION__PUT_MANY)
            item->value = padded(arena, &call->value, call->padding);
    }
}

static Request request_for(const struct call *call, struct arena *arena)
{
    Request request = REQUEST__INIT;
    request.store = call->store;
    request.action = call->action;
    request.condition = call->condition;
    request.consistency = call->consistency;
    request.return_previous = call->return_previous;
    request.delta = call->delta;
    request.quorum = call->quorum;
    request.timeout_ms = call->timeout_us / 1000;
    if (action_has_items(call->action)) {
        add_items(&request, call, arena);
    } else {
        request.key = field_of_bytes(call->action == ACTION__LIST ? bytes_of_string(KEY_PREFIX)
                                                                  : key_name(call_key(call)));
    }
    if (call->action == ACTION__PUT) request.value = padded(arena, &call->value, call->padding);
    if (call->condition == CONDITION__IF_VALUE)
        request.expected_value = padded(arena, &call->expected, 0);
    if (call->condition == CONDITION__IF_VERSION) request.expected_version = call->expected_version;
    return request;
}

struct call *sim_client_submit(struct sim_client *client, const struct call *spec)
{
    struct world *world = client->world;
    struct call *call = arena_allocate(&world->arena, sizeof *call);
    *call = *spec;
    call->client = client;
    call->invoked = ++world->last_rank;
    call->invoked_us = world->timeline.now_us;
    call->returned = NEVER;
    world->calls = array_reserve(world->calls, &world->call_capacity, world->call_count + 1,
                                 sizeof(struct call *));
    world->calls[world->call_count++] = call;
    world->coverage.operations++;
    world_narrate(world, "operation %" PRIu64 ": client %u, %s %s %s %s", call->invoked,
                  client->party, store_name(call->store), action_name(call->action),
                  call->keys != 0 ? (const char *)key_name(call_key(call)).data : "",
                  call->value.chars);

    Request request = call->request != NULL ? *call->request : request_for(call, &world->arena);
    struct error error;
    if (client_core_submit(client->core, &request, on_reply, call, &error) != OUTCOME__OK)
        world_fail(world, CHECK_INVARIANT, "the client refuses a request: %s", error.message);
    sim_client_wake(client);
    return call;
}

struct call *sim_client_request(struct sim_client *client, Request *request, uint64_t timeout_us)
{
    request->timeout_ms = timeout_us / 1000;
    return sim_client_submit(client, &(struct call){.action = request->action,
                                                    .consistency = request->consistency,
                                                    .timeout_us = timeout_us,
                                                    .request = request});
}

void sim_client_close(struct sim_client *client)
{
    if (client->core == NULL || client->is_closing) return;
    client->is_closing = true;
    client_core_close(client->core, time_of(client));
    advance(client);
}
