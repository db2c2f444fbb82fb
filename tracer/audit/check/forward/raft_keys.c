/* The keys of the model of Raft's keyspace. They hold the latest state. Each write leaves an image
 * of what it replaced, so that a lagging replica's read can be judged at its own position. Images
 * last a short while, and longer where a slow operation or a lagging replica may ask for them. */
#include "tracer/audit/check/forward/internal.h"

#define NAMES_SPARE 16384 /* Of keys that are gone, besides a quarter of those that are not. */
#define PASSED_OVER_MAX 256
#define NAME_KEPT_POSITIONS 4096 /* After its delete, for lists that lag. */

void raft_keys_forget(struct forward *forward, uint64_t position)
{
    struct raft *raft = &forward->raft;
    if (++raft->at.epoch == 0) raft->at.epoch++; /* 0 means that nothing was ever forgotten. */
    raft->at.exact_from = position;
    images_clear(&raft->recent);
    images_clear(&raft->kept);
    timeline_forget(&raft->timeline);
}

static uint64_t forgotten_at(const struct raft *raft, struct value hash)
{
    return raft->forgotten_at != NULL ? raft->forgotten_at[hash.high % FORGOTTEN_BUCKETS] : 0;
}

static void forget_key(struct forward *forward, const struct raft_key *key)
{
    struct raft *raft = &forward->raft;
    if (raft->forgotten_at == NULL)
        raft->forgotten_at = allocate_zeroed(FORGOTTEN_BUCKETS, sizeof *raft->forgotten_at);
    raft->forgotten_at[key->hash.high % FORGOTTEN_BUCKETS] =
        max_u64(forgotten_at(raft, key->hash), key->since);
    if (key->is_listed) raft->at.unlisted_through = max_u64(raft->at.unlisted_through, key->since);
    if (raft->at.epoch != 0 && key->epoch == raft->at.epoch && key->state.knows != 0)
        bloom_add(&forward->forgotten_keys, key->hash.high);
    key_table_remove(&raft->keys, key->hash);
}

static void queue_absent(struct forward *forward, struct raft_key *key)
{
    struct raft *raft = &forward->raft;
    bool displaces = ring_is_full(&raft->absent);
    struct value *place = ring_add(&raft->absent);
    struct raft_key *oldest = displaces ? key_table_find(&raft->keys, *place) : NULL;
    *place = key->hash;
    key->is_queued = true;
    if (oldest == NULL) return;
    oldest->is_queued = false;
    if (!oldest->state.is_present) forget_key(forward, oldest);
}

/* The model is done with the key that it last looked up, and may have learnt or changed it. */
static void put_down(struct replay *replay)
{
    struct raft *raft = &replay->forward->raft;
    struct raft_key *key = replay->key;
    replay->key = NULL;
    if (key == NULL) return;
    if (replay->may_be_forgotten && key->state.is_present)
        obstruct(replay->forward, STORE__RAFT, OBSTACLE_FORGOTTEN_KEY);
    if (key->state.is_present && !key->is_listed && !raft->at.has_dropped_names) {
        key->is_listed = true;
        key_list_add(&raft->names, replay->text);
    }
    if (!key->state.is_present && !key->is_queued) queue_absent(replay->forward, key);
}

static struct raft_key *add_key(struct raft *raft, struct value hash)
{
    struct raft_key *key = key_table_add(&raft->keys, hash);
    key->since = forgotten_at(raft, hash);
    key->epoch = raft->at.epoch;
    key->state.knows = raft->at.epoch == 0 ? KNOWS_ALL : 0;
    return key;
}

static struct key_state *spare_state(struct replay *replay, uint8_t knows)
{
    replay->spare = (struct key_state){.knows = knows};
    return &replay->spare;
}

static struct key_state *look_up_past(struct replay *replay)
{
    struct raft *raft = &replay->forward->raft;
    const struct image *oldest = ring_at(&raft->recent.ring, ring_oldest(&raft->recent.ring));
    bool is_old = oldest != NULL && replay->position < oldest->until;
    struct image *image = is_old ? images_find(&raft->kept, replay->hash, replay->position) : NULL;
    if (image == NULL) image = images_find(&raft->recent, replay->hash, replay->position);
    replay->lacks_past |= image == NULL;
    return image != NULL ? &image->state : spare_state(replay, 0);
}

static struct key_state *find_state(struct replay *replay, struct bytes text, bool may_learn)
{
    struct raft *raft = &replay->forward->raft;
    put_down(replay);
    bool is_own = text.data == replay->attempt->text && text.size == replay->attempt->key_size;
    replay->text = text;
    replay->hash = is_own ? replay->attempt->key : key_hash(STORE__RAFT, text);
    replay->may_be_forgotten = false;
    if (replay->view == VIEW_NONE) return spare_state(replay, 0);
    struct raft_key *key = key_table_find(&raft->keys, replay->hash);
    if (key != NULL && key->epoch != raft->at.epoch) {
        key->state = (struct key_state){0};
        key->epoch = raft->at.epoch;
        key->since = key->client = 0;
    }
    if (replay->view == VIEW_PAST &&
        (key != NULL ? key->since : forgotten_at(raft, replay->hash)) > replay->position)
        return look_up_past(replay);
    if (key == NULL) {
        if (raft->at.epoch == 0 || !may_learn) return spare_state(replay, KNOWS_ALL);
        key = add_key(raft, replay->hash);
        replay->may_be_forgotten =
            bloom_may_have(&replay->forward->forgotten_keys, replay->hash.high);
    }
    replay->key = key;
    return &key->state;
}

static struct key_state *look_up(struct key_store *keys, struct bytes text)
{
    return find_state(CONTAINER_OF(keys, struct replay, keys), text, true);
}

static bool may_be_asked_for(const struct forward *forward, const struct image *image)
{
    const struct raft *raft = &forward->raft;
    size_t bit = image->key.high % (64 * COUNT_OF(raft->watched));
    if (raft->watches_all || raft->watched[bit / 64] >> bit % 64 & 1) return true;
    for (size_t slot = 0; slot < forward->width; slot++) {
        uint64_t position = forward->lanes[slot].at.weak_position;
        if (position != 0 && image->from <= position && position < image->until) return true;
        if (lagging_may_ask_for(forward, &forward->lanes[slot], image)) return true;
    }
    return false;
}

static struct key_state *edit(struct key_store *keys)
{
    struct replay *replay = CONTAINER_OF(keys, struct replay, keys);
    if (replay->view != VIEW_PRESENT) return spare_state(replay, 0);
    struct raft *raft = &replay->forward->raft;
    const struct attempt *write = replay->attempt;
    if (replay->key == NULL) replay->key = add_key(raft, replay->hash);
    struct raft_key *key = replay->key;
    if (replay->may_be_forgotten && key->state.is_present)
        obstruct(replay->forward, STORE__RAFT, OBSTACLE_FORGOTTEN_KEY);
    replay->may_be_forgotten = false;
    if (ring_is_full(&raft->recent.ring)) {
        const struct image *oldest = ring_at(&raft->recent.ring, ring_oldest(&raft->recent.ring));
        if (may_be_asked_for(replay->forward, oldest)) images_add(&raft->kept, oldest);
    }
    images_add(&raft->recent,
               &(struct image){key->hash, key->state, key->since, write->position, 0});
    key->since = write->position;
    key->client = write->client;
    key->sequence = write->sequence;
    key->entry = write->entry;
    key->entry_slot = write->entry_slot;
    return &key->state;
}

static bool next_present(struct key_store *keys, struct bytes prefix, struct bytes after,
                         struct bytes *text)
{
    struct replay *replay = CONTAINER_OF(keys, struct replay, keys);
    struct raft *raft = &replay->forward->raft;
    put_down(replay);
    if (replay->view == VIEW_NONE) return false;
    if (raft->at.has_dropped_names) {
        obstruct(replay->forward, STORE__RAFT, OBSTACLE_KEY_TEXT);
        return false;
    }
    replay->lacks_past |= replay->view == VIEW_PAST && replay->position < raft->at.unlisted_through;
    raft->at.needs_names |= replay->attempt->action != ACTION__LIST;
    replay->prefix = prefix;
    bool is_inclusive = bytes_compare(after, prefix) < 0;
    for (struct bytes from = is_inclusive ? prefix : after;
         key_list_next(&raft->names, from, is_inclusive, text) && bytes_start_with(*text, prefix);
         from = *text, is_inclusive = false) {
        if (find_state(replay, *text, false)->is_present) return true;
        put_down(replay);
        replay->passed_over++;
    }
    keys->may_lack_keys |= replay->lacks_past;
    return false;
}

static bool keeps_name(void *context, struct bytes text)
{
    struct raft *raft = context;
    struct raft_key *key = key_table_find(&raft->keys, key_hash(STORE__RAFT, text));
    if (key == NULL) return false;
    if (key->state.is_present || key->since + NAME_KEPT_POSITIONS > raft->at.written) return true;
    key->is_listed = false;
    raft->at.unlisted_through = max_u64(raft->at.unlisted_through, key->since);
    return false;
}

void raft_keys_limit_names(struct forward *forward)
{
    struct raft *raft = &forward->raft;
    struct key_list *names = &raft->names;
    size_t allowance = KEY_TEXT_BASE + KEY_TEXT_PER_KEY * (size_t)raft->keys.count;
    if (raft->at.needs_names) allowance = max_u64(allowance, 2 * names->sorted_size);
    if (names->count > raft->keys.count + raft->keys.count / 4 + limit(forward, NAMES_SPARE))
        key_list_filter(names, keeps_name, raft);
    /* Sorting holds the unsorted keys twice. */
    if (names->sorted_size + 2 * names->unsorted.size <= allowance) return;
    key_list_sort(names);
    if (raft->at.needs_names || names->sorted_size <= allowance / 8 * 7) return;
    key_list_filter(names, keeps_name, raft);
    if (names->sorted_size <= allowance / 4 * 3) return;
    key_list_free(names);
    raft->at.has_dropped_names = true;
}

const char *raft_keys_apply(struct replay *replay, const struct trace_request *request,
                            const struct trace_reply *reply)
{
    struct raft *raft = &replay->forward->raft;
    struct key_store *keys = &replay->keys;
    keys->look_up = look_up;
    keys->edit = edit;
    keys->next_present = next_present;
    keys->may_lack_keys = raft->at.epoch != 0 || raft->at.has_dropped_names;
    keys->timeline = &raft->timeline;
    keys->is_past = replay->view != VIEW_PRESENT;
    replay->text = request->key;
    replay->hash = replay->attempt->key;
    const char *aspect =
        keyspace_apply(&replay->keys, request, reply, replay->attempt->is_answered);
    put_down(replay);
    if (aspect == NULL && replay->passed_over > PASSED_OVER_MAX)
        key_list_filter_searched(&raft->names, replay->prefix, keeps_name, raft);
    return aspect;
}

/* A lease or a range concerns keys that the fault does not name. */
void raft_keys_doubt(struct replay *replay)
{
    struct raft *raft = &replay->forward->raft;
    const struct attempt *attempt = replay->attempt;
    if (raft->timeline.leases.count > 0 || action_has_detail((Action)attempt->action)) {
        raft_keys_forget(replay->forward, attempt->position);
        return;
    }
    timeline_forget(&raft->timeline);
    struct raft_key *key = key_table_find(&raft->keys, replay->hash);
    replay->key = key != NULL ? key : add_key(raft, replay->hash);
    replay->key->state = (struct key_state){0};
    replay->key->client = 0;
    put_down(replay);
}
