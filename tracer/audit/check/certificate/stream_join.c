/* The second stage. The facts about one operation are now neighbours, with its line first. They
 * show whether it must be listed, may be, or must not be, and which answer its client got. */
#include "tracer/audit/check/certificate/stream_internal.h"
#include "tracer/audit/check/model/keyspace.h"

#include <inttypes.h>
#include <stdlib.h>

#define ANSWERS_SIZE_MAX (16 * MIB)

/* What is known of the operation in hand. */
struct subject {
    struct operation_name name; /* The position is that of its line. */
    uint64_t line, line_count;
    uint64_t attempts, refusals;
    bool saw_first_attempt, is_before_window;
    bool has_effect, has_listed_effect;
    struct trace_effect effect; /* The one at the listed position, or else the first. */
    size_t entry_count;
    size_t chosen_answer; /* An offset in `answers`. */
    bool has_client_word;
};

struct joiner {
    struct stream_verifier *verifier;
    struct subject subject;
    struct buffer request;
    struct buffer effect;  /* The subject's, as a reply. */
    struct buffer answers; /* Each a sized FACT_ANSWER, without its first byte. */
    struct entry_event entries[REPLICA_ID_MAX];
    struct item_list items;
    uint64_t unrequested, reused, disputed, skipped;
};

struct answer {
    struct entry_event sent;
    uint64_t hash, position;
    struct bytes clock, reply;
};

static struct answer take_answer(struct cursor *answers)
{
    struct cursor in = cursor_over(cursor_sized(answers));
    struct answer answer = {.sent.slot = (uint32_t)cursor_varint(&in)};
    answer.sent.counter = cursor_varint(&in);
    answer.hash = cursor_u64(&in);
    answer.clock.data = in.at;
    for (uint64_t width = cursor_varint(&in); width > 0; width--) cursor_varint(&in);
    answer.clock.size = (size_t)(in.at - answer.clock.data);
    answer.reply = bytes_of(in.at, in.left);
    answer.position = cursor_varint(&in);
    return answer;
}

static struct answer answer_at(const struct joiner *joiner, size_t offset)
{
    if (joiner->answers.size == 0) return (struct answer){0};
    struct cursor in =
        cursor_over(bytes_of(joiner->answers.data + offset, joiner->answers.size - offset));
    return take_answer(&in);
}

static void add_attempt(struct joiner *joiner, struct entry_event at, struct cursor *in)
{
    struct subject *subject = &joiner->subject;
    subject->saw_first_attempt |= cursor_varint(in) == 0;
    struct bytes request = bytes_of(in->at, in->left);
    if (subject->attempts++ == 0) buffer_put(&joiner->request, request);
    joiner->reused += !bytes_equal(buffer_bytes(&joiner->request), request);
    subject->is_before_window |= at.counter <= joiner->verifier->horizon[at.slot];
    for (size_t i = 0; i < subject->entry_count; i++) {
        if (joiner->entries[i].slot == at.slot) return;
    }
    joiner->entries[subject->entry_count++] = at;
}

static void add_effect(struct joiner *joiner, Store store, uint64_t position, struct cursor *in)
{
    struct subject *subject = &joiner->subject;
    bool is_listed = subject->line_count > 0 && position == subject->name.position;
    if (!subject->has_effect || (is_listed && !subject->has_listed_effect)) {
        subject->effect = (struct trace_effect){.store = store, .position = position};
        subject->effect.term = cursor_varint(in);
        joiner->effect.size = 0;
        buffer_put(&joiner->effect, bytes_of(in->at, in->left));
        struct trace_reply result;
        reply_take(in, &result, &joiner->items);
        subject->effect.outcome = result.outcome;
    }
    subject->has_effect = true;
    subject->has_listed_effect |= is_listed;
}

/* It counts only if it names an answer that a replica recorded. */
static void add_client_word(struct joiner *joiner, uint64_t replica, uint64_t counter,
                            uint64_t hash)
{
    struct subject *subject = &joiner->subject;
    struct cursor in = cursor_over(buffer_bytes(&joiner->answers));
    while (in.left > 0 && !subject->has_client_word) {
        size_t offset = joiner->answers.size - in.left;
        struct answer answer = take_answer(&in);
        if (joiner->verifier->replicas[answer.sent.slot] != replica ||
            answer.sent.counter != counter)
            continue;
        subject->has_client_word = true;
        joiner->disputed += answer.hash != hash;
        if (answer.hash == hash) subject->chosen_answer = offset;
    }
}

static void add_fact(struct joiner *joiner, struct bytes fact)
{
    struct subject *subject = &joiner->subject;
    struct cursor in = cursor_over(fact);
    enum fact kind = (enum fact)cursor_varint(&in);
    struct bytes body = bytes_of(in.at, in.left);
    uint64_t first = cursor_varint(&in);
    uint64_t second = cursor_varint(&in);
    switch (kind) {
    case FACT_LINE:
        subject->line_count++;
        subject->line = first;
        subject->name.position = second;
        break;
    case FACT_REQUEST:
        add_attempt(joiner, (struct entry_event){(uint32_t)first, second}, &in);
        break;
    case FACT_REFUSAL: subject->refusals++; break;
    case FACT_ANSWER:
        if (joiner->answers.size < ANSWERS_SIZE_MAX) buffer_put_sized(&joiner->answers, body);
        break;
    case FACT_EFFECT: add_effect(joiner, (Store)first, second, &in); break;
    case FACT_RECEIVED: add_client_word(joiner, first, second, cursor_u64(&in)); break;
    }
}

static void keep_timestamp(struct stream_verifier *verifier, struct id_map *kept,
                           const struct trace_effect *effect)
{
    if (!verifier->is_mid_life) return;
    if (kept->count == TIMESTAMPS_KEPT_MAX) {
        proof_end(verifier, PROOF_UNDECIDED, "too many writes may be from before the trace");
    } else {
        id_map_put(kept, effect->store, effect->position, verifier);
    }
}

static struct buffer *begin_listed(struct joiner *joiner, unsigned flags)
{
    struct buffer *out = &joiner->verifier->scratch;
    out->size = 0;
    buffer_put_varint(out, flags);
    buffer_put_u64(out, joiner->subject.name.client);
    buffer_put_varint(out, joiner->subject.name.sequence);
    return out;
}

static void end_listed(struct joiner *joiner)
{
    sorter_add(joiner->verifier->listed, (struct sort_key){{joiner->subject.line, 0, 0, 0}},
               buffer_bytes(&joiner->verifier->scratch));
}

static void list(struct joiner *joiner, const struct answer *answer, bool is_given)
{
    const struct subject *subject = &joiner->subject;
    bool is_answered = answer->sent.counter != 0;
    struct buffer *out = begin_listed(joiner, (is_answered ? LISTED_IS_ANSWERED : 0) |
                                                  (is_given ? LISTED_IS_GIVEN : 0));
    buffer_put_sized(out, buffer_bytes(&joiner->request));
    buffer_put(out, is_answered ? answer->reply : buffer_bytes(&joiner->effect));
    buffer_put_varint(out, subject->entry_count);
    for (size_t i = 0; i < subject->entry_count; i++) {
        buffer_put_varint(out, joiner->entries[i].slot);
        buffer_put_varint(out, joiner->entries[i].counter);
    }
    buffer_put_varint(out, answer->sent.slot);
    buffer_put_varint(out, answer->sent.counter);
    buffer_put(out, answer->clock);
    end_listed(joiner);
}

static void reject_line(struct joiner *joiner)
{
    struct error why;
    error_set(&why, "line %" PRIu64 ": the history has no such operation", joiner->subject.line);
    proof_end(joiner->verifier, PROOF_INVALID, why.message);
}

static void finish_unrequested(struct joiner *joiner)
{
    struct stream_verifier *verifier = joiner->verifier;
    const struct subject *subject = &joiner->subject;
    joiner->unrequested += subject->has_effect || joiner->answers.size > 0;
    if (subject->has_effect && store_has_registers(subject->effect.store))
        keep_timestamp(verifier, &verifier->orphans, &subject->effect);
    if (subject->has_effect && !store_has_registers(subject->effect.store))
        verifier->given_through = max_u64(verifier->given_through, subject->effect.position);
    if (subject->line_count == 0) return;
    if (subject->name.client != 0 || !verifier->is_mid_life) {
        reject_line(joiner);
        return;
    }
    buffer_put_varint(begin_listed(joiner, LISTED_IS_GIVEN), subject->name.position);
    end_listed(joiner);
}

/* Returns NULL, or what is wrong with its being listed or not. */
static const char *judge_listing(const struct joiner *joiner, const struct trace_request *request,
                                 bool is_excused)
{
    const struct subject *subject = &joiner->subject;
    bool is_answered = joiner->answers.size > 0;
    bool is_covered = joiner->verifier->certificate->store_mask >> request->store & 1;
    if (subject->line_count == 0)
        return is_answered && is_covered && !is_excused ? "has a result, but is not listed" : NULL;
    if (subject->line_count > 1) return "is listed twice";
    if (request->action == ACTION__LEASE_EXPIRE && subject->has_effect &&
        expiry_is_foreign(request, &subject->effect))
        return "was committed in a term in which its proposer did not lead";
    bool is_open = subject->attempts > subject->refusals ||
                   (joiner->verifier->is_mid_life && !subject->saw_first_attempt);
    bool may_have_run = is_open && subject->has_effect && !request_is_read(request);
    return is_answered || may_have_run ? NULL : "is listed, but took no effect";
}

static void finish_requested(struct joiner *joiner)
{
    struct stream_verifier *verifier = joiner->verifier;
    const struct subject *subject = &joiner->subject;
    struct trace_request request;
    struct cursor in = cursor_over(buffer_bytes(&joiner->request));
    request_take(&in, &request, &joiner->items);
    struct answer answer = answer_at(joiner, subject->chosen_answer);
    bool is_answered = joiner->answers.size > 0;
    uint64_t position = is_answered ? answer.position : subject->effect.position;
    /* A write whose first attempt and effect are both missing may have run before the trace. */
    bool is_excused =
        verifier->is_mid_life &&
        (subject->is_before_window ||
         (!subject->saw_first_attempt && !subject->has_effect && !request_is_read(&request)));
    joiner->skipped += is_excused;
    if (!is_excused && (is_answered || subject->attempts > subject->refusals))
        verifier->result.stores_present |= 1U << request.store;
    if (!is_excused && is_answered) verifier->result.stores_answered |= 1U << request.store;
    if (is_excused && subject->line_count == 0 && !store_has_registers(request.store))
        verifier->given_through = max_u64(verifier->given_through, position);

    const char *fault = judge_listing(joiner, &request, is_excused);
    if (fault != NULL) {
        proof_blame(verifier, PROOF_INVALID, fault, subject->name, buffer_bytes(&joiner->request),
                    joiner->entries[0], answer.sent);
    } else if (subject->line_count > 0 && position != subject->name.position) {
        reject_line(joiner);
    } else if (subject->line_count > 0) {
        list(joiner, &answer, is_excused);
    } else if (subject->has_effect && store_has_registers(request.store)) {
        keep_timestamp(verifier, is_excused ? &verifier->orphans : &verifier->unlisted,
                       &subject->effect);
    }
}

static void diagnose(const struct joiner *joiner)
{
    struct diagnostics *diagnostics = &joiner->verifier->result.diagnostics;
    if (joiner->verifier->is_mid_life) {
        diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                        "The trace begins in mid-life: the state before it is taken as given, with "
                        "%" PRIu64 " operations that began before every replica's trace did.",
                        joiner->skipped);
    } else if (joiner->unrequested > 0) {
        diagnostics_add(diagnostics, DIAGNOSTIC_DISTRUST,
                        "Replicas executed or answered %" PRIu64
                        " operations whose requests the trace lacks.",
                        joiner->unrequested);
    }
    if (joiner->reused > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_DISTRUST,
                        "Clients sent different requests under one sequence number (%" PRIu64
                        " times).",
                        joiner->reused);
    if (joiner->disputed > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_LOSS,
                        "Clients recorded %" PRIu64
                        " results that differ from what the replicas sent.",
                        joiner->disputed);
}

void proof_join(struct stream_verifier *verifier)
{
    struct joiner *joiner = allocate_zeroed(1, sizeof *joiner);
    joiner->verifier = verifier;
    struct sort_key key;
    struct bytes fact;
    for (bool has_more = sorter_next(verifier->facts, &key, &fact);
         has_more && verifier->result.proof == PROOF_VALID;) {
        struct operation_name name = {key.words[0], key.words[1], 0};
        joiner->subject = (struct subject){.name = name};
        joiner->request.size = joiner->answers.size = 0;
        for (; has_more && key.words[0] == name.client && key.words[1] == name.sequence;
             has_more = sorter_next(verifier->facts, &key, &fact))
            add_fact(joiner, fact);
        (joiner->subject.attempts > 0 ? finish_requested : finish_unrequested)(joiner);
    }
    diagnose(joiner);
    buffer_free(&joiner->request);
    buffer_free(&joiner->effect);
    buffer_free(&joiner->answers);
    free(joiner->items.items);
    free(joiner);
}
