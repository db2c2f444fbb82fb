/* Ranks one register's part of the window, by the rules of check/rank. An unanswered write counts
 * only if it is read. A read that finds nothing and names no delete stands as early as it can:
 * after the first delete from which on everything has heard of it. */
#include "tracer/audit/check/forward/internal.h"

#include <stdlib.h>

#define INSERTION_COUNT_MAX 24
#define RAISING_ROUNDS_MAX 16

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static unsigned class_of(const struct attempt *attempt)
{
    return attempt->is_read ? 2 : attempt->is_echo;
}

static int compare_attempts(const void *left, const void *right)
{
    const struct attempt *a = *(struct attempt *const *)left, *b = *(struct attempt *const *)right;
    if (a->key.high != b->key.high) return compare(a->key.high, b->key.high);
    if (a->key.low != b->key.low) return compare(a->key.low, b->key.low);
    if (a->rank != b->rank) return compare(a->rank, b->rank);
    if (class_of(a) != class_of(b)) return compare(class_of(a), class_of(b));
    return compare(a->ranked_at, b->ranked_at);
}

void sort_attempts(struct attempt **attempts, size_t count)
{
    if (count > INSERTION_COUNT_MAX) {
        qsort(attempts, count, sizeof(struct attempt *), compare_attempts);
        return;
    }
    for (size_t i = 1; i < count; i++) {
        struct attempt *moved = attempts[i];
        size_t at = i;
        for (; at > 0 && compare_attempts(&attempts[at - 1], &moved) > 0; at--)
            attempts[at] = attempts[at - 1];
        attempts[at] = moved;
    }
}

static bool is_refused(const struct forward *forward, const struct attempt *write)
{
    const struct attempt *first = first_of(forward, write);
    return !first->is_completed && first->open_count == 0 && first->saw_first;
}

static bool is_delete(const struct forward *forward, const struct attempt *attempt)
{
    return attempt->action == ACTION__DEL && !is_refused(forward, attempt);
}

/* Whether the key was absent at a position that has left the window. */
static bool was_absent(struct forward *forward, const struct object *object, uint64_t position)
{
    if (position == object->frontier.position) return !object->key.is_present;
    const struct image *image = images_find(&forward->registers.images, object->key.hash, position);
    return position == 0 || (image != NULL && !image->state.is_present);
}

/* A position that has no image any more may be a delete's. Letting the read stand at a later delete
 * would then pass a stale read that the in-memory checker finds. */
static bool names_old_delete(struct forward *forward, const struct object *object,
                             const struct attempt *read)
{
    if (read->position == 0 || read->position > object->frontier.position) return false;
    if (was_absent(forward, object, read->position)) return true;
    return read->position < object->frontier.position && !object->is_regular &&
           images_find(&forward->registers.images, object->key.hash, read->position) == NULL;
}

/* Lists the reads that need a rank, and gives each the least that what has left allows. */
static void find_unranked(struct forward *forward, struct object *object,
                          struct attempt_list *reads)
{
    const struct attempt *deletion = NULL;
    for (size_t i = 0; i < object->ranked.count; i++) {
        struct attempt *attempt = object->ranked.items[i];
        if (is_delete(forward, attempt)) deletion = attempt;
        attempt->is_unranked = attempt->action == ACTION__GET &&
                               attempt->outcome == OUTCOME__NOT_FOUND &&
                               (deletion == NULL || deletion->position != attempt->position) &&
                               !names_old_delete(forward, object, attempt);
        if (!attempt->is_unranked) continue;
        attempt->least = attempt->is_overtaken ? attempt->floor : object->frontier.answered_through;
        attempt->rank = 0;
        if (!(object->is_regular && attempt->has_own_quorum)) attempt_list_add(reads, attempt);
    }
}

/* The first position from `least` on where the key is absent, or else 0. */
static uint64_t find_absence(struct forward *forward, const struct object *object,
                             const struct attempt *read, const struct keyed_list *deletes)
{
    uint64_t position = object->frontier.position;
    if (read->least <= position && was_absent(forward, object, read->least) &&
        (read->least == position || read->is_overtaken || object->key.is_present))
        return read->least;
    if (read->least <= position && !object->key.is_present) return position;
    uint64_t unheard = 0;
    for (size_t at = keyed_lower_bound(deletes->items, deletes->count, read->least);
         at < deletes->count; at++) {
        const struct attempt *deletion = attempt_at(forward, deletes->items[at].item);
        if (operation_is_given(forward, deletion)) return deletion->position;
        if (object->is_regular) {
            /* Any delete will do that the read has heard of, by one of its attempts. */
            FOR_EACH_ATTEMPT(each, forward, deletion)
            {
                if (has_heard_of(forward, read, each)) return deletion->position;
            }
            if (unheard == 0) unheard = deletion->position;
        } else if (deletion->is_answered || (deletion->least <= deletion->position &&
                                             has_heard_of(forward, read, deletion))) {
            return deletion->position;
        }
    }
    return unheard;
}

/* Whether the window may reach back to events that the trace lacks. */
static bool is_near_unseen(const struct forward *forward)
{
    return forward->span.is_mid_life &&
           forward->serial < forward->raft.at.unseen_at + WINDOW_AGE_MAX;
}

/* In mid-life the delete may be from before the span. If the read names it, that is its rank. */
static void allow_for_given_delete(const struct forward *forward, const struct object *object,
                                   struct attempt *read)
{
    if (!forward->span.is_mid_life || read->rank >= read->least) return;
    if (read->position > read->least) {
        read->rank = read->position;
    } else if (forward->registers.orphan_timestamp[object->store] > read->least ||
               is_near_unseen(forward)) {
        read->counts = false;
    }
}

/* Whether a delete from `least` on may have been dropped unanswered: by `limit_parked`, or before
 * its effect came, which leaves only a timestamp and an obstacle. Or its key was forgotten, and a
 * slow write from below it has come since. */
static bool may_lack_delete(const struct forward *forward, const struct attempt *read)
{
    const struct registers *registers = &forward->registers;
    if (forward->span.tallies[read->store].obstacle != OBSTACLE_NONE &&
        registers->orphan_timestamp[read->store] >= read->least)
        return true;
    bool may_be_above =
        read->position > read->least ||
        (read->store == STORE__QUORUM && registers->forgotten_timestamp > read->least);
    if (may_be_above && bloom_may_have(&forward->forgotten_keys, read->key.high)) return true;
    return registers->dropped_delete[read->store] >= read->least &&
           bloom_may_have(&forward->forgotten_keys, ~read->key.high);
}

static void allow_for_dropped_delete(struct forward *forward, struct attempt *read)
{
    if (read->rank >= read->least || !may_lack_delete(forward, read)) return;
    obstruct(forward, read->store, OBSTACLE_FORGOTTEN_OPERATION);
    read->counts = false;
}

static void raise_reads(struct forward *forward, struct object *object, struct attempt_list *askers)
{
    size_t read_count = askers->count;
    struct keyed_list *deletes = &forward->keyed;
    deletes->count = 0;
    for (size_t i = 0; i < object->ranked.count; i++) {
        struct attempt *attempt = object->ranked.items[i];
        if (!is_delete(forward, attempt)) continue;
        keyed_list_add(deletes, attempt->position, attempt_number(forward, attempt));
        attempt->least = attempt->is_overtaken ? attempt->floor : object->frontier.answered_through;
        if (!attempt->is_answered) attempt_list_add(askers, attempt);
    }
    bool has_moved = true;
    for (unsigned round = 0; has_moved && round < RAISING_ROUNDS_MAX; round++) {
        has_moved = false;
        sort_attempts(object->ranked.items, object->ranked.count);
        raise_to_unaware(forward, object, object->ranked.count, askers, true);
        for (size_t i = 0; i < read_count; i++) {
            struct attempt *read = askers->items[i];
            uint64_t before = read->rank;
            read->rank = max_u64(before, find_absence(forward, object, read, deletes));
            allow_for_given_delete(forward, object, read);
            allow_for_dropped_delete(forward, read);
            has_moved |= read->rank != before;
            object->has_raised_reads |= read->rank > object->frontier.position;
        }
    }
    if (has_moved) sort_attempts(object->ranked.items, object->ranked.count);
}

static void check_counted_once(struct forward *forward, struct attempt *write)
{
    FOR_EACH_ATTEMPT(other, forward, write)
    {
        bool counts = other->is_answered || other->is_placed;
        if (!other->has_position || other->position == write->position || !counts) continue;
        bool is_certain =
            !(write->is_answered && other->is_answered) && write->action != ACTION__DEL;
        suspect(forward, &(struct charge){LEVEL_R1, is_certain, EVIDENCE_APPLIED_TWICE,
                                          "One write took effect under two timestamps.",
                                          .culprit = write, .other = other});
        return;
    }
}

static void find_counted(struct forward *forward, struct object *object)
{
    struct attempt *seen_by = NULL;
    for (size_t i = object->ranked.count; i-- > 0;) {
        struct attempt *attempt = object->ranked.items[i];
        if (attempt->is_read || attempt->is_echo) {
            if (attempt->counts) seen_by = attempt;
            continue;
        }
        bool is_seen = seen_by != NULL && seen_by->rank == attempt->rank;
        bool was_refused = !attempt->is_answered && is_refused(forward, attempt);
        attempt->counts = attempt->is_answered || is_seen;
        /* An attempt that was not refused may be among the missing events. */
        if (is_seen && was_refused)
            suspect(forward,
                    &(struct charge){LEVEL_R1, !seen_by->is_unranked && !is_near_unseen(forward),
                                     EVIDENCE_REFUSED_SEEN, "A read saw a write that was refused.",
                                     .culprit = seen_by, .other = attempt,
                                     .key = attempt_key(attempt), .aspect = "version"});
        if (attempt->counts && first_of(forward, attempt)->next_copy != NONE)
            check_counted_once(forward, attempt);
    }
}

void register_rank(struct forward *forward, struct object *object)
{
    struct attempt_list *reads = &forward->scratch;
    reads->count = 0;
    find_unranked(forward, object, reads);
    if (reads->count > 0) {
        raise_reads(forward, object, reads);
    } else if (object->is_regular) {
        sort_attempts(object->ranked.items, object->ranked.count);
    }
    find_counted(forward, object);
}
