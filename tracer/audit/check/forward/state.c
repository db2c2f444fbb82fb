/* The checker's state as bytes: a row of pieces, each with its size and a checksum that covers all
 * pieces so far. A piece is used only once its checksum is right. One function walks the state in
 * either direction, so the two cannot drift apart.
 *
 * Structures without pointers go as they lie in memory. A state is a cache of the trace, to be read
 * where it was written, and the first piece names the layout so that no other is taken for it. */
#include "tracer/audit/check/forward/archive_internal.h"

#include <stdlib.h>

#define STATE_MAGIC 0x3144524157524f46U /* "FORWARD1" */
#define STATE_VERSION 5                 /* Raise it with any change to what is saved. */
#define PIECE_SIZE_MAX (256 * KIB)
#define PIECE_HEADER_SIZE 12

bool archive_expect(struct archive *archive, bool condition)
{
    if (!condition && !archive->has_failed) {
        REQUIRE(archive_is_reading(archive));
        error_set(archive->error, "the checker's state is damaged");
        archive->has_failed = true;
    }
    return !archive->has_failed;
}

static void turn_piece(struct archive *archive)
{
    uint8_t *header = archive->piece - PIECE_HEADER_SIZE;
    if (archive_is_reading(archive)) {
        archive->has_failed =
            !archive->source(archive->context, header, PIECE_HEADER_SIZE, archive->error);
        archive->size = archive->has_failed ? 0 : load_u32(header);
        if (!archive_expect(archive, archive->size > 0 && archive->size <= PIECE_SIZE_MAX)) return;
        archive->has_failed =
            !archive->source(archive->context, archive->piece, archive->size, archive->error);
        if (archive->has_failed) return;
        archive->checksum = bytes_hash(bytes_of(archive->piece, archive->size), archive->checksum);
        archive_expect(archive, archive->checksum == load_u64(header + 4));
    } else {
        archive->checksum = bytes_hash(bytes_of(archive->piece, archive->used), archive->checksum);
        store_u32(header, (uint32_t)archive->used);
        store_u64(header + 4, archive->checksum);
        archive->has_failed = !archive->sink(
            archive->context, bytes_of(header, PIECE_HEADER_SIZE + archive->used), archive->error);
    }
    archive->used = 0;
}

void archive_pass(struct archive *archive, void *data, size_t size)
{
    for (uint8_t *at = data; size > 0;) {
        if (!archive->has_failed && archive->used == archive->size) turn_piece(archive);
        if (archive->has_failed) {
            if (archive_is_reading(archive)) memset(at, 0, size);
            return;
        }
        size_t part = min_u64(size, archive->size - archive->used);
        uint8_t *place = archive->piece + archive->used;
        memcpy(archive_is_reading(archive) ? at : place, archive_is_reading(archive) ? place : at,
               part);
        archive->used += part;
        at += part;
        size -= part;
    }
}

uint64_t archive_pass_count(struct archive *archive, uint64_t count, uint64_t count_max)
{
    PASS(archive, count);
    return archive_expect(archive, count <= count_max) || !archive_is_reading(archive) ? count : 0;
}

/* A table of a fixed size that may not exist yet. */
static void *pass_table(struct archive *archive, void *table, size_t size)
{
    if (archive_pass_count(archive, table != NULL, 1) == 0) return table;
    if (table == NULL) table = allocate(size);
    archive_pass(archive, table, size);
    return table;
}

static void pass_ring(struct archive *archive, struct ring *ring)
{
    uint64_t count = archive_pass_count(archive, ring->count, INT64_MAX);
    size_t held = min_u64(count, ring->size_max);
    if (archive_is_reading(archive)) {
        while (ring->count < held) ring_add(ring);
        ring->count = count;
    }
    archive_pass(archive, ring->items, held * ring->item_size);
}

static void pass_images(struct archive *archive, struct images *images)
{
    struct ring *ring = &images->ring;
    uint64_t first = ring_oldest(ring);
    uint64_t count = archive_pass_count(archive, ring->count - first, ring->size_max);
    for (uint64_t i = 0; i < count; i++) {
        struct image image;
        if (!archive_is_reading(archive)) image = *(struct image *)ring_at(ring, first + i);
        PASS(archive, image);
        if (archive->has_failed) return;
        if (archive_is_reading(archive)) images_add(images, &image);
    }
}

static void pass_staircase(struct archive *archive, struct staircase *staircase)
{
    staircase->count = archive_pass_count(archive, staircase->count, STAIRCASE_STEPS_MAX);
    if (staircase->count == 0) return;
    staircase->steps = array_reserve(staircase->steps, &staircase->capacity, staircase->count,
                                     sizeof *staircase->steps);
    archive_pass(archive, staircase->steps, staircase->count * sizeof *staircase->steps);
}

static bool is_slot(const struct archive *archive, uint16_t slot)
{
    return slot < max_u64(archive->forward->width, 1);
}

static bool is_sound_raft_key(const struct archive *archive, const void *entry)
{
    const struct raft_key *key = entry;
    return is_slot(archive, key->entry_slot);
}

static bool is_sound_register_key(const struct archive *archive, const void *entry)
{
    const struct register_key *key = entry;
    return key->store < STORE_COUNT && is_slot(archive, key->frontier.witness.slot);
}

static void pass_keys(struct archive *archive, struct key_table *keys,
                      bool (*is_sound)(const struct archive *archive, const void *entry))
{
    uint64_t count = archive_pass_count(archive, keys->count, INT32_MAX);
    for (uint32_t i = 0; i < count && !archive->has_failed; i++) {
        struct value *entry = archive_is_reading(archive) ? NULL : key_table_at(keys, i);
        struct value hash = entry != NULL ? *entry : (struct value){0};
        PASS(archive, hash);
        if (entry == NULL && !archive_expect(archive, key_table_find(keys, hash) == NULL)) return;
        if (entry == NULL) entry = key_table_add(keys, hash);
        archive_pass(archive, entry + 1, keys->entry_size - sizeof hash);
        archive_expect(archive, is_sound(archive, entry));
    }
}

static void pass_name(struct archive *archive, struct bytes name)
{
    uint16_t size = (uint16_t)(name.size + 1);
    PASS(archive, size);
    archive_pass(archive, (void *)name.data, name.size);
}

/* Each is its size plus one and its text, and 0 ends them. */
static void pass_names(struct archive *archive, struct key_list *names)
{
    uint16_t size = 0;
    if (!archive_is_reading(archive)) {
        for (struct cursor input = cursor_over(buffer_bytes(&names->unsorted)); input.left > 0;)
            pass_name(archive, cursor_sized(&input));
        struct buffer unsorted = names->unsorted;
        names->unsorted = (struct buffer){0};
        struct bytes name = {0};
        for (bool is_first = true; key_list_next(names, name, is_first, &name); is_first = false)
            pass_name(archive, name);
        names->unsorted = unsorted;
        PASS(archive, size);
        return;
    }
    size_t unsorted_max =
        (KEY_TEXT_BASE + KEY_TEXT_PER_KEY * archive->forward->raft.keys.count) / 2;
    uint8_t text[KEY_SIZE_MAX];
    for (PASS(archive, size); size > 0 && archive_expect(archive, size <= sizeof text + 1);
         PASS(archive, size)) {
        archive_pass(archive, text, size - 1U);
        key_list_add(names, bytes_of(text, size - 1U));
        if (names->sorted_size / 2 + names->unsorted.size >
            max_u64(unsorted_max, MIB + names->sorted_size / 2))
            key_list_sort(names);
    }
}

static void pass_raft(struct archive *archive, struct raft *raft)
{
    PASS(archive, raft->at);
    archive_expect(archive, is_slot(archive, raft->at.frontier.witness.slot));
    pass_keys(archive, &raft->keys, is_sound_raft_key);
    pass_names(archive, &raft->names);
    archive_pass_timeline(archive, &raft->timeline);
    pass_ring(archive, &raft->absent);
    pass_ring(archive, &raft->writes);
    pass_images(archive, &raft->recent);
    pass_images(archive, &raft->kept);
    raft->forgotten_at =
        pass_table(archive, raft->forgotten_at, FORGOTTEN_BUCKETS * sizeof *raft->forgotten_at);
}

static void pass_registers(struct archive *archive, struct registers *registers)
{
    pass_keys(archive, &registers->keys, is_sound_register_key);
    pass_ring(archive, &registers->absent);
    pass_ring(archive, &registers->stamps);
    for (uint64_t i = ring_oldest(&registers->stamps); i < registers->stamps.count; i++) {
        const struct needed_stamp *stamp = ring_at(&registers->stamps, i);
        archive_expect(archive,
                       stamp->slot < archive->forward->width && stamp->store < STORE_COUNT);
    }
    pass_images(archive, &registers->images);
    PASS(archive, registers->orphan_timestamp);
    PASS(archive, registers->dropped_delete);
    PASS(archive, registers->forgotten_timestamp);
    for (size_t store = 0; store < STORE_COUNT; store++)
        registers->censuses[store].ranks =
            pass_table(archive, registers->censuses[store].ranks, CENSUS_SIZE);
}

static bool is_sound_attempt(const struct forward *forward, const struct attempt *attempt)
{
    return attempt->store < STORE_COUNT && attempt->action < ACTION_COUNT &&
           !action_is_for_watch((Action)attempt->action) && attempt->condition < CONDITION_COUNT &&
           attempt->consistency < CONSISTENCY_COUNT && attempt->outcome < OUTCOME_COUNT &&
           attempt->entry_slot < forward->width && attempt->answer_slot < forward->width &&
           attempt->key_size <= KEY_SIZE_MAX && attempt->request_size <= 2 * TEXT_SIZE_MAX &&
           attempt->reply_size <= 2 * TEXT_SIZE_MAX &&
           attempt->is_read == action_is_read((Action)attempt->action) &&
           (attempt->is_read || attempt->is_logged) && !(attempt->is_read && attempt->is_echo) &&
           (attempt->store == STORE__RAFT || attempt->is_logged != attempt->is_read) &&
           (attempt->store != STORE__RAFT || !attempt->is_weak || attempt->is_read) &&
           (!attempt->is_in_window || attempt->is_answered ||
            (!attempt->is_read && !attempt->is_echo)) &&
           (!attempt->is_in_window || forward->stores_seen >> attempt->store & 1);
}

static void pass_clock(struct archive *archive, struct attempt *attempt)
{
    struct forward *forward = archive->forward;
    uint64_t counters[SLOTS_MAX];
    for (size_t slot = 0; !archive_is_reading(archive) && slot < forward->width; slot++)
        counters[slot] = counter_in(answer_clock(forward, attempt), slot);
    archive_pass(archive, counters, forward->width * sizeof *counters);
    if (archive_is_reading(archive))
        attempt->clock = clocks_add(forward, (struct order_clock){counters, forward->width});
}

static void pass_attempt_body(struct archive *archive, struct attempt *attempt)
{
    size_t size = (size_t)attempt->key_size + attempt->request_size + attempt->reply_size;
    archive_pass(archive, attempt_reserve_text(&archive->forward->attempts, attempt, size), size);
    if (attempt->is_in_window && attempt->is_answered) pass_clock(archive, attempt);
}

static void save_operation(struct archive *archive, struct attempt *first)
{
    FOR_EACH_ATTEMPT(attempt, archive->forward, first)
    {
        archive_pass_count(archive, attempt == first ? 1 : 2, 2);
        archive_pass(archive, attempt, offsetof(struct attempt, text_capacity));
        pass_attempt_body(archive, attempt);
    }
}

/* Each attempt comes after 1 if it begins an operation and after 2 if not, and 0 ends them. */
static void save_attempts(struct archive *archive)
{
    struct forward *forward = archive->forward;
    for (size_t list = 0; list < 2; list++) {
        for (struct attempt *first = attempt_at(forward, forward->attempts.idle[list].oldest);
             first != NULL; first = attempt_at(forward, first->newer))
            save_operation(archive, first);
    }
    for (uint32_t i = 0; i < forward->attempts.count; i++) {
        struct attempt *first = attempt_at(forward, i);
        if (first->is_used && first->first == i && !first->is_idle) save_operation(archive, first);
    }
    archive_pass_count(archive, 0, 0);
}

/* Returns the number of the operation's first attempt. Its links are made anew, never read. */
static uint32_t restore_attempt(struct archive *archive, uint32_t first_number)
{
    struct forward *forward = archive->forward;
    struct attempt saved = {0};
    archive_pass(archive, &saved, offsetof(struct attempt, text_capacity));
    attempts_reserve(forward);
    struct attempt *first = attempt_at(forward, first_number);
    if (!archive_expect(archive,
                        is_sound_attempt(forward, &saved) &&
                            forward->attempts.used_count <= ATTEMPTS_MAX + 2 &&
                            forward->attempts.text_size <= 4 * TEXT_SIZE_MAX &&
                            operation_find(forward, saved.client, saved.sequence) == first))
        return NONE;
    struct attempt *attempt = attempt_add(forward, first, saved.client, saved.sequence);
    saved.first = attempt->first;
    saved.next_copy = saved.clock = NONE;
    saved.next_in_bucket = attempt->next_in_bucket;
    saved.text = attempt->text;
    saved.text_capacity = attempt->text_capacity;
    saved.is_used = true;
    saved.is_idle = false;
    *attempt = saved;
    pass_attempt_body(archive, attempt);
    struct trace_request request;
    struct trace_reply reply;
    archive_expect(archive,
                   attempt_request(forward, attempt, &request) &&
                       attempt_reply(forward, attempt, &reply) &&
                       value_equal(attempt->key, key_hash(attempt->store, request.key)) &&
                       (attempt->is_active || !(attempt->is_in_window || attempt->is_awaited)));
    return attempt->first;
}

static void restore_attempts(struct archive *archive)
{
    struct forward *forward = archive->forward;
    uint32_t first = NONE;
    for (uint64_t mark; (mark = archive_pass_count(archive, 0, 2)) != 0;)
        first = restore_attempt(archive, mark == 1 ? NONE : first);
    if (archive->has_failed) return;
    struct keyed_list *active = &forward->keyed;
    for (uint32_t i = 0; i < forward->attempts.count; i++) {
        struct attempt *attempt = attempt_at(forward, i);
        if (attempt->is_active) keyed_list_add(active, attempt->entered_at, i);
        if (attempt->is_used && attempt->first == i) operation_release(forward, attempt);
    }
    sort_keyed(active->items, active->count);
    for (size_t i = 0; i < active->count; i++)
        sequence_add(&forward->attempts.active, active->items[i].item);
}

static void pass_heading(struct archive *archive)
{
    const struct forward_options *options = &archive->forward->options;
    const uint64_t layout[] = {STATE_MAGIC,
                               STATE_VERSION,
                               sizeof(struct attempt),
                               sizeof(struct totals),
                               sizeof(struct raft_key),
                               sizeof(struct register_key),
                               sizeof(struct lane_progress),
                               sizeof(struct raft_progress),
                               sizeof(struct timeline_progress),
                               sizeof(struct watcher)};
    const uint64_t choices[] = {options->store_mask, options->is_as_promised, options->shrink};
    uint64_t saved[COUNT_OF(layout) + COUNT_OF(choices)];
    memcpy(saved, layout, sizeof layout);
    memcpy(saved + COUNT_OF(layout), choices, sizeof choices);
    PASS(archive, saved);
    if (archive->has_failed) return;
    if (memcmp(saved, layout, sizeof layout) != 0) {
        archive->has_failed =
            !error_set(archive->error, "the checker's state is of another version of kv-audit");
    } else if (memcmp(saved + COUNT_OF(layout), choices, sizeof choices) != 0) {
        archive->has_failed =
            !error_set(archive->error, "the checker's state is of an audit with other options");
    }
}

static void pass_totals(struct archive *archive, struct totals *totals)
{
    PASS(archive, *totals);
    for (size_t i = 0; i <= ALL_STORES; i++)
        archive_expect(archive, totals->tallies[i].obstacle < OBSTACLE_COUNT);
}

static void pass_lanes(struct archive *archive, struct forward *forward)
{
    size_t width = archive_pass_count(archive, forward->width, SLOTS_MAX);
    if (archive_is_reading(archive)) forward_widen(forward, width);
    for (size_t slot = 0; slot < width; slot++) {
        struct lane *lane = &forward->lanes[slot];
        PASS(archive, lane->at);
        pass_staircase(archive, &lane->placed);
        pass_staircase(archive, &lane->written);
        pass_staircase(archive, &lane->answers);
    }
}

static void pass_clients(struct archive *archive, struct forward *forward)
{
    size_t count = 0;
    for (size_t i = 0; i < CLIENTS_TRACKED; i++) count += forward->clients[i].client != 0;
    count = archive_pass_count(archive, count, CLIENTS_TRACKED);
    for (size_t at = 0; count-- > 0; at++) {
        while (!archive_is_reading(archive) && forward->clients[at].client == 0) at++;
        struct client_mark mark = forward->clients[at];
        PASS(archive, mark);
        forward->clients[mix_u64(mark.client) % CLIENTS_TRACKED] = mark;
    }
    forward->claim_count = archive_pass_count(archive, forward->claim_count, CLAIMS_MAX);
    forward->claims = array_reserve(forward->claims, &forward->claim_capacity,
                                    forward->claim_count + 1, sizeof *forward->claims);
    archive_pass(archive, forward->claims, forward->claim_count * sizeof *forward->claims);
}

static bool pass_state(struct archive *archive)
{
    struct forward *forward = archive->forward;
    uint8_t *memory = allocate(PIECE_HEADER_SIZE + PIECE_SIZE_MAX);
    archive->piece = memory + PIECE_HEADER_SIZE;
    pass_heading(archive);
    pass_totals(archive, &forward->span);
    pass_totals(archive, &forward->last);
    pass_totals(archive, &forward->before);
    PASS(archive, forward->serial);
    PASS(archive, forward->sweep_at);
    PASS(archive, forward->edge_lost_at);
    PASS(archive, forward->stores_seen);
    pass_lanes(archive, forward);
    pass_clients(archive, forward);
    pass_raft(archive, &forward->raft);
    archive_pass_watches(archive, &forward->watches);
    pass_registers(archive, &forward->registers);
    struct bloom *filters[] = {&forward->forgotten_keys, &forward->attempts.forgotten};
    for (size_t i = 0; i < COUNT_OF(filters); i++)
        filters[i]->bits = pass_table(archive, filters[i]->bits, BLOOM_SIZE);
    if (archive_is_reading(archive)) {
        restore_attempts(archive);
        archive_expect(archive, archive->used == archive->size);
    } else {
        save_attempts(archive);
        if (!archive->has_failed) turn_piece(archive);
    }
    free(memory);
    return !archive->has_failed;
}

bool forward_save(struct forward *forward, forward_sink *sink, void *context, struct error *error)
{
    return pass_state(
        &(struct archive){forward, sink, NULL, context, error, .size = PIECE_SIZE_MAX});
}

struct forward *forward_restore(const struct forward_options *options,
                                const struct forward_listener *listener, forward_source *source,
                                void *context, struct error *error)
{
    struct forward *forward = forward_create(options, listener);
    if (pass_state(&(struct archive){forward, NULL, source, context, .error = error}))
        return forward;
    forward_destroy(forward);
    return NULL;
}
