/* What a register keeps between sweeps: its value, its frontier and its `needed`. The last lies in
 * a ring that all keys share, so that a key's size does not depend on the cluster's. What the ring
 * overwrites is long past, and from then on every key of the store must have heard of it. A key
 * that is absent is forgotten once enough others have been. */
#include "tracer/audit/check/forward/internal.h"

static void spill(struct forward *forward, const struct needed_stamp *stamp)
{
    /* As promised, nothing but its own reads need have heard of a write. */
    if (stamp->is_top && stamp->store == STORE__QUORUM && forward->options.is_as_promised) return;
    uint64_t *spilled = &forward->lanes[stamp->slot].at.spilled[stamp->store];
    *spilled = max_u64(*spilled, stamp->counter);
}

#define FOR_EACH_STAMP(name, ring, last)                                                           \
    for (uint64_t number = (last); ((name) = ring_at(ring, number - 1)) != NULL;                   \
         number = (name)->is_first ? 0 : number - 1)

static void forget(struct forward *forward, const struct register_key *key)
{
    const struct needed_stamp *stamp;
    FOR_EACH_STAMP(stamp, &forward->registers.stamps, key->stamps) spill(forward, stamp);
    if (key->frontier.position > 0) bloom_add(&forward->forgotten_keys, key->hash.high);
    uint64_t *highest = &forward->registers.forgotten_timestamp;
    if (key->store == STORE__QUORUM) *highest = max_u64(*highest, key->frontier.position);
    forward->span.tallies[key->store].is_estimated = true;
    key_table_remove(&forward->registers.keys, key->hash);
}

/* A key that was used since it was queued goes round again. */
static void queue_absent(struct forward *forward, struct value hash)
{
    struct registers *registers = &forward->registers;
    for (;;) {
        bool displaces = ring_is_full(&registers->absent);
        struct value *place = ring_add(&registers->absent);
        struct register_key *oldest = displaces ? key_table_find(&registers->keys, *place) : NULL;
        if (oldest != NULL && oldest->is_touched && !oldest->is_present) {
            oldest->is_touched = false;
            continue;
        }
        *place = hash;
        if (oldest == NULL) return;
        oldest->is_queued = false;
        if (!oldest->is_present) forget(forward, oldest);
        return;
    }
}

static void keep(struct forward *forward, const struct register_key *changed)
{
    struct registers *registers = &forward->registers;
    struct register_key *key = key_table_find(&registers->keys, changed->hash);
    if (key == NULL) key = key_table_add(&registers->keys, changed->hash);
    if (changed->is_counted && !key->is_counted) {
        forward->span.tallies[changed->store].objects++;
        census_add(&registers->censuses[changed->store], changed->hash.high);
    }
    *key = *changed;
    key->is_touched = key->is_queued;
    if (key->is_present || key->is_queued) return;
    key->is_queued = true;
    queue_absent(forward, key->hash);
}

static struct register_key look_up(const struct forward *forward, unsigned store, struct value hash)
{
    const struct register_key *key = key_table_find(&forward->registers.keys, hash);
    return key != NULL ? *key : (struct register_key){.hash = hash, .store = (uint8_t)store};
}

void register_count(struct forward *forward, const struct attempt *attempt)
{
    if (operation_is_given(forward, attempt) || !(forward->stores_seen >> attempt->store & 1))
        return;
    struct register_key key = look_up(forward, attempt->store, attempt->key);
    key.is_counted = true;
    keep(forward, &key);
}

void register_load(struct forward *forward, struct object *object, struct value hash)
{
    object->key = look_up(forward, object->store, hash);
    object->frontier = object->key.frontier;
    for (size_t slot = 0; slot < forward->width; slot++) {
        object->below[slot] = forward->lanes[slot].at.spilled[object->store];
        object->top[slot] = 0;
    }
    const struct needed_stamp *stamp;
    FOR_EACH_STAMP(stamp, &forward->registers.stamps, object->key.stamps)
    {
        uint64_t *needed = &(stamp->is_top ? object->top : object->below)[stamp->slot];
        *needed = max_u64(*needed, stamp->counter);
    }
}

void register_store(struct forward *forward, struct object *object)
{
    struct ring *stamps = &forward->registers.stamps;
    object->key.frontier = object->frontier;
    object->key.stamps = 0;
    for (size_t i = 0; i < 2 * forward->width; i++) {
        uint16_t slot = (uint16_t)(i / 2);
        uint64_t counter = (i % 2 ? object->top : object->below)[slot];
        if (counter <= forward->lanes[slot].at.spilled[object->store]) continue;
        bool displaces = ring_is_full(stamps);
        struct needed_stamp *stamp = ring_add(stamps);
        if (displaces) spill(forward, stamp);
        *stamp = (struct needed_stamp){counter, slot, (uint8_t)object->store, i % 2,
                                       object->key.stamps == 0};
        object->key.stamps = stamps->count;
    }
    keep(forward, &object->key);
}

static void keep_image(struct forward *forward, const struct object *object, struct value value,
                       bool is_present, uint64_t timestamp)
{
    if (object->is_trial || !(object->keeps_images || object->is_regular)) return;
    images_add(&forward->registers.images,
               &(struct image){object->key.hash,
                               {value, timestamp, .knows = KNOWS_ALL, .is_present = is_present},
                               timestamp,
                               timestamp + 1,
                               0});
}

/* A higher timestamp is leaving, so an unread write can no longer surface, unless to a read that
 * was overtaken. A read that does not count may follow a delete from before the span. */
void register_pass_over(struct forward *forward, const struct object *object,
                        struct attempt *attempt)
{
    if (object->is_trial) return;
    if (!attempt->is_read && (attempt->is_awaited || object->waiting.count > 0)) return;
    attempt->is_in_window = false;
    if (object->is_regular && !attempt->is_read)
        keep_image(forward, object, attempt->value, attempt->action == ACTION__PUT, attempt->rank);
}

static void set_state(struct forward *forward, struct object *object,
                      const struct register_model *model, bool is_given)
{
    struct register_key *key = &object->key;
    if (object->frontier.position > 0)
        keep_image(forward, object, key->value, key->is_present, object->frontier.position);
    object->frontier.position = model->position;
    key->value = model->value;
    key->is_present = model->is_present;
    key->is_given = is_given;
    key->is_blamed = false;
}

static void report_wrong(struct forward *forward, struct object *object, struct attempt *attempt,
                         const char *aspect, bool is_late)
{
    struct charge charge = {LEVEL_R1,
                            true,
                            EVIDENCE_WRONG_RESULT,
                            "A result is not the one that its timestamp gives.",
                            .culprit = attempt,
                            .key = attempt_key(attempt),
                            .aspect = aspect};
    struct forward_operation witness = remembered_witness(forward, object, attempt);
    if (!is_late && object->frontier.witness.client != 0) charge.remembered = &witness;
    if (attempt->is_read && !is_late && attempt->rank > object->frontier.position) {
        /* No write that is remembered has its timestamp. */
        if (bloom_may_have(&forward->forgotten_keys, attempt->key.high ^ attempt->position)) {
            obstruct(forward, object->store, OBSTACLE_FORGOTTEN_OPERATION);
            return;
        }
        charge.is_certain = !object->awaits_write &&
                            attempt->rank > forward->registers.orphan_timestamp[object->store];
        if (bloom_may_have(&forward->forgotten_keys, attempt->key.high)) {
            charge.level = LEVEL_R2;
            charge.why = "A read found a value that was never written, or was deleted long before.";
            charge.is_certain &= !object->is_regular &&
                                 forward->serial - attempt->entered_at < WINDOW_AGE_MAX &&
                                 forward->options.shrink == 0;
        }
    }
    if (!object->key.is_blamed || !is_violated(forward, object->store, charge.level))
        suspect(forward, &charge);
    object->key.is_blamed |= charge.is_certain;
}

/* In mid-life a timestamp that no write of the span has was written before it. */
static void take_as_given(struct forward *forward, struct object *object,
                          const struct attempt *read)
{
    if (object->frontier.position == 0 && read->has_value &&
        bloom_may_have(&forward->forgotten_keys, read->key.high))
        obstruct(forward, object->store, OBSTACLE_FORGOTTEN_KEY);
    set_state(forward, object,
              &(struct register_model){!read->is_unranked, read->value, read->rank, NONE}, true);
    if (object->is_trial) return;
    struct attempt write = *read;
    write.client = write.sequence = 0;
    write.is_read = write.is_answered = false;
    place(forward, &write, false);
}

/* The state that a late operation met, as far as it is still known. */
static bool recall(struct forward *forward, struct object *object, struct attempt *attempt,
                   struct register_model *model)
{
    const struct image *image =
        images_find(&forward->registers.images, attempt->key, attempt->rank);
    if (attempt->is_read && image != NULL)
        *model =
            (struct register_model){image->state.is_present, image->state.value, image->from, NONE};
    if (attempt->is_read && (image != NULL || attempt->rank == 0)) return true;
    if (attempt->is_read) {
        /* A trial keeps no images, so it leaves this read to the sweep that takes it. */
        if (!operation_is_given(forward, attempt) && !(object->is_trial && object->has_late_write))
            suspect(forward, &(struct charge){LEVEL_R1, false, EVIDENCE_NONE,
                                              "A read returned a version that has left the window.",
                                              .culprit = attempt});
        return false;
    }
    bool is_top = attempt->rank == object->frontier.position;
    if (!attempt->is_echo &&
        (is_top ? !object->key.is_given : image != NULL && !object->is_regular))
        suspect(forward, &(struct charge){LEVEL_R1, is_top, EVIDENCE_SAME_POSITION,
                                          "Two operations have one position.", .culprit = attempt});
    object->has_late_write = true;
    bool keeps_images = object->keeps_images;
    object->keeps_images = true;
    if (!is_top && image == NULL)
        keep_image(forward, object, attempt->value, attempt->action == ACTION__PUT, attempt->rank);
    object->keeps_images = keeps_images;
    return true;
}

/* The quorum store's timestamps come from clocks, so a write can rank below an earlier delete, and
 * the timestamps of different keys can be compared. */
static bool may_rank_below_forgotten(const struct forward *forward, const struct object *object,
                                     const struct attempt *attempt)
{
    return object->store == STORE__QUORUM && !object->is_regular && !attempt->is_read &&
           attempt->rank <= forward->registers.forgotten_timestamp &&
           bloom_may_have(&forward->forgotten_keys, attempt->key.high);
}

void register_judge(struct forward *forward, struct object *object, struct attempt *attempt,
                    bool is_late)
{
    struct register_model model = {0};
    if (may_rank_below_forgotten(forward, object, attempt))
        obstruct(forward, object->store, OBSTACLE_FORGOTTEN_DELETE);
    if (is_late && !recall(forward, object, attempt, &model)) return;
    if (attempt->is_read && attempt->rank > object->frontier.position && forward->span.is_mid_life)
        take_as_given(forward, object, attempt);
    if (!is_late && !attempt->is_echo)
        model = (struct register_model){object->key.is_present, object->key.value,
                                        object->frontier.position, NONE};
    struct trace_request request;
    struct trace_reply reply;
    attempt_request(forward, attempt, &request);
    attempt_reply(forward, attempt, &reply);
    /* The state that a late write met is not known, and its second answer met none. */
    if (is_late || attempt->is_echo) request.condition = CONDITION__ALWAYS;
    const char *aspect = register_apply(&model, &request, &reply, attempt->is_answered);
    if (aspect != NULL && !operation_is_given(forward, attempt))
        report_wrong(forward, object, attempt, aspect, is_late);
    if (!attempt->is_read && !is_late && model.position > object->frontier.position)
        set_state(forward, object, &model, false);
}
