/* The operations that the checker holds. One is active while it is awaited or in the window. Then
 * it is counted and dropped, unless a retry or its client's record may still come: in that case it
 * idles, until there are too many that do. */
#include "proto/support/pages.h"
#include "tracer/audit/check/forward/internal.h"

#include <stdlib.h>

/* A dropped attempt keeps its text's memory for the next, within these limits. */
#define SPARE_TEXT_MAX 1024
#define SPARE_TEXTS_MAX (3 * MIB)

struct value key_hash(unsigned store, struct bytes key)
{
    struct digest digest = digest_of(key);
    return (struct value){digest.high ^ mix_u64(store), digest.low ^ mix_u64(store)};
}

static uint32_t *bucket_of(const struct attempts *attempts, uint64_t client, uint64_t sequence)
{
    return &attempts->buckets[operation_hash(client, sequence) & (attempts->bucket_count - 1)];
}

struct attempt *operation_find(const struct forward *forward, uint64_t client, uint64_t sequence)
{
    if (forward->attempts.used_count == 0) return NULL;
    struct attempt *first = attempt_at(forward, *bucket_of(&forward->attempts, client, sequence));
    while (first != NULL && (first->sequence != sequence || first->client != client))
        first = attempt_at(forward, first->next_in_bucket);
    return first;
}

static void link_in_bucket(struct attempts *attempts, struct attempt *first)
{
    uint32_t *bucket = bucket_of(attempts, first->client, first->sequence);
    first->next_in_bucket = *bucket;
    *bucket = first->first;
}

void attempts_reserve(struct forward *forward)
{
    struct attempts *attempts = &forward->attempts;
    attempts->items = pages_reserve(attempts->items, &attempts->capacity, attempts->used_count + 2,
                                    sizeof *attempts->items);
    if (attempts->bucket_count > 2 * attempts->used_count) return;
    attempts->bucket_count = max_u64(256, 4 * attempts->bucket_count);
    attempts->buckets =
        reallocate(attempts->buckets, attempts->bucket_count, sizeof *attempts->buckets);
    memset(attempts->buckets, 0xff, attempts->bucket_count * sizeof *attempts->buckets);
    for (uint32_t i = 0; i < attempts->count; i++) {
        struct attempt *attempt = &attempts->items[i];
        if (attempt->is_used && attempt->first == i) link_in_bucket(attempts, attempt);
    }
}

struct attempt *attempt_add(struct forward *forward, struct attempt *first, uint64_t client,
                            uint64_t sequence)
{
    struct attempts *attempts = &forward->attempts;
    struct attempt *attempt = attempt_at(forward, attempts->first_free);
    uint8_t *text = NULL;
    uint32_t text_capacity = 0;
    if (attempt != NULL) {
        attempts->first_free = attempt->next_copy;
        if (attempts->first_free != NONE)
            prefetch_bytes(bytes_of(attempt_at(forward, attempts->first_free), sizeof *attempt));
        text = attempt->text;
        text_capacity = attempt->text_capacity;
        attempts->spare_text_size -= text_capacity;
        attempts->text_size += text_capacity;
    } else {
        REQUIRE(attempts->items != NULL && attempts->count < attempts->capacity);
        attempt = &attempts->items[attempts->count++];
    }
    attempts->used_count++;
    uint32_t number = attempt_number(forward, attempt);
    *attempt = (struct attempt){.is_used = true,
                                .clock = NONE,
                                .first = first != NULL ? first->first : number,
                                .next_copy = NONE,
                                .client = client,
                                .sequence = sequence,
                                .text_capacity = text_capacity,
                                .text = text};
    if (first == NULL) {
        link_in_bucket(attempts, attempt);
        return attempt;
    }
    while (first->next_copy != NONE) first = attempt_at(forward, first->next_copy);
    first->next_copy = number;
    return attempt;
}

static void stop_idling(struct forward *forward, struct attempt *first)
{
    if (!first->is_idle) return;
    struct idle_list *list = &forward->attempts.idle[first->is_spent];
    *(first->older != NONE ? &attempt_at(forward, first->older)->newer : &list->oldest) =
        first->newer;
    *(first->newer != NONE ? &attempt_at(forward, first->newer)->older : &list->newest) =
        first->older;
    first->is_idle = false;
    forward->attempts.idle_count--;
}

static void start_idling(struct forward *forward, struct attempt *first, bool is_spent)
{
    struct idle_list *list = &forward->attempts.idle[is_spent];
    first->is_idle = true;
    first->is_spent = is_spent;
    first->older = list->newest;
    first->newer = NONE;
    *(list->newest != NONE ? &attempt_at(forward, list->newest)->newer : &list->oldest) =
        first->first;
    list->newest = first->first;
    forward->attempts.idle_count++;
}

void attempt_activate(struct forward *forward, struct attempt *attempt)
{
    if (attempt->is_active) return;
    stop_idling(forward, first_of(forward, attempt));
    attempt->is_active = true;
    sequence_add(&forward->attempts.active, attempt_number(forward, attempt));
}

/* It began before the span, as far as the trace can tell (history/window.c has the same rule). */
bool operation_is_given(const struct forward *forward, const struct attempt *attempt)
{
    if (!forward->span.is_mid_life) return false;
    FOR_EACH_ATTEMPT(each, forward, attempt)
    {
        if (each->entry <= forward->lanes[each->entry_slot].at.horizon) return true;
    }
    const struct attempt *first = first_of(forward, attempt);
    return !first->saw_first && !first->is_read && !first->has_effect;
}

static bool is_refused(const struct forward *forward, const struct attempt *first)
{
    return !first->is_completed && first->open_count == 0 &&
           (first->saw_first || !forward->span.is_mid_life);
}

void operation_count(const struct forward *forward, const struct attempt *first,
                     struct totals *totals)
{
    struct tally *tally = &totals->tallies[first->store];
    if (operation_is_given(forward, first)) {
        tally->skipped++;
    } else if (is_refused(forward, first)) {
        tally->refused++;
    } else {
        ++*(first->is_completed ? &tally->completed : &tally->pending);
        tally->weak += first->is_weak;
    }
}

static void free_attempt(struct forward *forward, struct attempt *attempt)
{
    struct attempts *attempts = &forward->attempts;
    attempts->text_size -= attempt->text_capacity;
    if (attempt->text_capacity > SPARE_TEXT_MAX || attempts->spare_text_size > SPARE_TEXTS_MAX) {
        free(attempt->text);
        attempt->text = NULL;
        attempt->text_capacity = 0;
    }
    attempts->spare_text_size += attempt->text_capacity;
    attempt->is_used = false;
    attempt->next_copy = attempts->first_free;
    attempts->first_free = attempt_number(forward, attempt);
    attempts->used_count--;
}

static void drop_operation(struct forward *forward, struct attempt *first)
{
    operation_count(forward, first, &forward->span);
    if (!first->is_placed && store_has_registers(first->store)) register_count(forward, first);
    if (first->next_copy != NONE && !first->is_confirmed) keep_first_answer(forward, first);
    uint32_t *link = bucket_of(&forward->attempts, first->client, first->sequence);
    while (*link != first->first) link = &attempt_at(forward, *link)->next_in_bucket;
    *link = first->next_in_bucket;
    for (struct attempt *attempt = first, *next; attempt != NULL; attempt = next) {
        next = attempt_at(forward, attempt->next_copy);
        free_attempt(forward, attempt);
    }
}

void operation_release(struct forward *forward, struct attempt *first)
{
    FOR_EACH_ATTEMPT(attempt, forward, first)
    {
        if (attempt->is_active) return;
    }
    stop_idling(forward, first);
    /* A client without a clock neither retries nor keeps records. */
    bool is_over = first->is_confirmed || is_refused(forward, first) ||
                   (first->is_completed && first->invoked_at == 0);
    bool may_come_again = first->was_retried || (!first->is_completed && first->invoked_at != 0);
    if (is_over && !may_come_again) {
        drop_operation(forward, first);
    } else {
        start_idling(forward, first, is_over);
    }
}

bool attempts_drop_idle(struct forward *forward)
{
    struct attempts *attempts = &forward->attempts;
    struct attempt *first =
        attempt_at(forward, attempts->idle[attempts->idle[true].oldest != NONE].oldest);
    if (first == NULL) return false;
    stop_idling(forward, first);
    if (!is_refused(forward, first))
        bloom_add(&attempts->forgotten, operation_hash(first->client, first->sequence));
    drop_operation(forward, first);
    return true;
}

void attempts_free(struct attempts *attempts)
{
    for (size_t i = 0; i < attempts->count; i++) free(attempts->items[i].text);
    pages_free(attempts->items, attempts->capacity, sizeof *attempts->items);
    free(attempts->buckets);
    free(attempts->forgotten.bits);
    sequence_free(&attempts->active);
    recorder_free(&attempts->recorder);
    annotations_free(&attempts->annotations);
    decoder_free(&attempts->request_decoder);
    decoder_free(&attempts->reply_decoder);
}
