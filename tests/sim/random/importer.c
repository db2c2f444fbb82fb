#include "tests/sim/random/importer.h"

#include "tests/sim/random/transactions.h"
#include "tests/sim/world/requests.h"

#include <inttypes.h>

enum { KEPT_LEASE = 1, DROPPED_LEASE = 2 };

static Import *add_part(struct importer *importer, uint64_t revision)
{
    REQUIRE(importer->step_count < IMPORTER_STEPS_MAX);
    Request *request = new_import_request(&importer->client->world->arena, revision);
    importer->steps[importer->step_count++] = request;
    return request->import;
}

static void add_read(struct importer *importer)
{
    struct arena *arena = &importer->client->world->arena;
    Request *request = new_request(arena, ACTION__READ_TXN);
    add_range(arena, request, "m", "n")->sees_import = true;
    importer->steps[importer->step_count++] = request;
}

static KeyValue *draw_key(struct world *world, Import *part, unsigned which, uint64_t revision)
{
    struct random *random = &world->random;
    char name[] = {'m', (char)('0' + which), '\0'}, value[TEXT_MAX];
    snprintf(value, sizeof value, "%" PRIu64 "%u", revision, which);
    KeyValue *key = add_imported_key(&world->arena, part, name, value);
    key->mod_revision =
        one_in(random, 3) ? revision : random_between(random, 2, (uint32_t)revision);
    key->create_revision = random_between(random, 2, (uint32_t)key->mod_revision);
    key->change_count = key->create_revision < key->mod_revision ? random_between(random, 2, 4) : 1;
    key->lease = one_in(random, 3) ? KEPT_LEASE : 0;
    return key;
}

/* Each key comes once in a revision, so a part that arrives twice, or late, does no harm. */
static void draw_steps(struct importer *importer, struct world *world)
{
    struct random *random = &world->random;
    uint64_t revision = random_between(random, 2, 30);
    bool catches_up = one_in(random, 2);
    Import *part = add_part(importer, revision);
    importer->kept_lease = add_imported_lease(&world->arena, part, KEPT_LEASE, draw_ttl_ms(world));
    if (catches_up) add_imported_lease(&world->arena, part, DROPPED_LEASE, draw_ttl_ms(world));
    for (unsigned i = 0; i < IMPORTED_KEY_COUNT; i++) {
        if (i % 2 == 0) part = add_part(importer, revision);
        importer->keys[i] = draw_key(world, part, i, revision);
    }
    if (catches_up) {
        importer->keys[0]->lease = DROPPED_LEASE;
        add_read(importer);
        revision += random_between(random, 1, 5);
        /* Both must be refused. */
        add_imported_lease(&world->arena, add_part(importer, revision), DROPPED_LEASE, 0);
        draw_key(world, add_part(importer, revision), 2, revision)->lease = DROPPED_LEASE + 1;
        part = add_part(importer, revision);
        importer->keys[0] = add_imported_key(&world->arena, part, "m0", "");
        importer->keys[1] = draw_key(world, part, 1, revision);
        add_imported_lease(&world->arena, add_part(importer, revision), DROPPED_LEASE, 0);
        add_part(importer, revision - 1)->finishes = true; /* So must this. */
    }
    add_read(importer);
    add_part(importer, revision)->finishes = true;
}

static void take_step(void *subject, uint64_t restart_count)
{
    struct importer *importer = subject;
    if (restart_count != importer->restart_count) return;
    sim_client_request(importer->client, importer->steps[importer->next],
                       4 * importer->client->world->timeout_us);
}

static bool is_shown_as(const KeyValue *key, const KeyValue *shown)
{
    return bytes_equal(bytes_of_field(key->key), bytes_of_field(shown->key)) &&
           bytes_equal(bytes_of_field(key->value), bytes_of_field(shown->value)) &&
           key->create_revision == shown->create_revision &&
           key->mod_revision == shown->mod_revision && key->change_count == shown->change_count &&
           key->lease == shown->lease;
}

static bool is_whole_copy(const struct importer *importer, const StepResult *copy)
{
    size_t at = 0;
    for (size_t i = 0; i < IMPORTED_KEY_COUNT; i++) {
        const KeyValue *key = importer->keys[i];
        if (key->change_count > 0 && (at == copy->n_keys || !is_shown_as(key, copy->keys[at++])))
            return false;
    }
    return at == copy->n_keys;
}

void importer_note_reply(struct importer *importer, const struct call *call)
{
    if (call->client != importer->client) return;
    struct world *world = call->client->world;
    if (call->outcome == OUTCOME__MISMATCH) {
        importer->next = importer->step_count;
        return;
    }
    importer->next += call_has_result(call);
    if (call->outcome == OUTCOME__OK && importer->next == importer->step_count - 1 &&
        !world->config.skips_invariants && !is_whole_copy(importer, call->reply->results[0]))
        world_fail(world, CHECK_INVARIANT, "the imported keys are not those that were given");
    if (!importer_is_done(importer)) {
        timeline_after(&world->timeline, random_below(&world->random, world->timeout_us / 8),
                       take_step, importer, importer->restart_count);
    } else if (call->outcome == OUTCOME__OK) {
        expiries_note_promise(world, KEPT_LEASE, call->position, call->invoked_us,
                              importer->kept_lease->ttl_ms);
    }
}

void importer_restart(struct importer *importer, party_set replicas)
{
    struct sim_client *killed = importer->client;
    importer->client = sim_client_create(killed->world, replicas, false);
    sim_client_kill(killed);
    take_step(importer, ++importer->restart_count);
}

void importer_begin(struct importer *importer, struct world *world, party_set replicas)
{
    *importer = (struct importer){.client = sim_client_create(world, replicas, false),
                                  .lets_others_race = one_in(&world->random, 4)};
    draw_steps(importer, world);
    take_step(importer, 0);
}
