/* The checks against the definitions, on random histories. */
#include "tests/sim/check/streaming.h"
#include "tests/unit/audit/oracle.h"
#include "tests/unit/audit/story.h"
#include "tracer/audit/check/certificate/verify.h"
#include "tracer/audit/check/model/access.h"
#include "tracer/audit/check/search/search.h"
#include "tracer/audit/report/export.h"

#include <stdlib.h>

static struct sample sample;
static struct buffer text;
static struct random generator;

static void begin(void)
{
    generator = fixture_random();
}

static void end(void)
{
    buffer_free(&text);
    story_end();
}

TestSuite(property, .init = begin, .fini = end);

/* LIGHTCONE_ROUNDS multiplies the number of histories, for a longer run. */
static long scaled(long count)
{
    const char *factor = getenv("LIGHTCONE_ROUNDS");
    return factor != NULL ? count * strtol(factor, NULL, 10) : count;
}

static unsigned below(unsigned bound)
{
    return (unsigned)random_below(&generator, bound);
}

static const char *audit_text(struct bytes history, bool ignores_versions)
{
    story_forget_audit();
    struct buffer copy = {0};
    buffer_put(&copy, history);
    struct error error;
    cr_assert(audit_load_history(&audit, "sample", &copy, &(struct load_options){0}, &error),
              "%s\n%s", error.message, buffer_string(&text));
    struct check_options options = {.counts_pairs = true, .ignores_versions = ignores_versions};
    check_history(&audit.history, &options, &audit.findings);
    return story_levels(&audit.findings.whole);
}

static const char *audit_sample(const struct sample_shape *shape)
{
    text.size = 0;
    sample_make(&sample, shape, &generator, &text);
    const char *levels = audit_text(buffer_bytes(&text), false);
    struct error error;
    if (forward_check_history(&audit.history, &streamed, &error)) {
        cr_assert(check_same_verdicts(&streamed.findings, &audit.findings, &error) &&
                      check_same_counts(&streamed.findings, &audit.findings, &error),
                  "%s\n%s", error.message, buffer_string(&text));
        cr_assert(levels[LEVEL_R3] != 'H' ||
                      streamed.findings.whole.levels[LEVEL_R3] == VERDICT_HOLDS,
                  "%s", buffer_string(&text));
    } else {
        cr_assert(!audit.history.is_ranked, "%s", error.message);
    }
    return levels;
}

static struct sample_shape small_shape(bool has_versions)
{
    struct sample_shape shape = {
        .operation_count = 3 + below(4),
        .process_count = 2 + below(3),
        .key_count = 1 + below(2),
        .has_versions = has_versions,
        .has_one_observer = below(8) == 0,
        .has_unique_values = below(3) == 0,
        .has_cas = below(3) == 0,
        .chatter = 30 + 60 * below(6),
        .wrong_percent = 20 * below(4),
        .lost_percent = 12 * below(3),
    };
    shape.has_appends = !shape.has_unique_values && below(3) == 0;
    return shape;
}

static uint32_t place_in_sample(uint32_t operation)
{
    return (uint32_t)audit.history.operations[operation].sequence - 1;
}

static const struct sample_operation *in_sample(uint32_t operation)
{
    return &sample.operations[place_in_sample(operation)];
}

static void assert_evidence_is_a_violation(const char *levels)
{
    const struct evidence *evidence = findings_evidence(&audit.findings);
    cr_assert_eq(evidence != NULL, strchr(levels, 'V') != NULL, "%s", buffer_string(&text));
    if (evidence == NULL) return;
    cr_assert_eq(evidence->level, strchr(levels, 'V') - levels);
    unsigned chosen = 0;
    for (size_t i = 0; i < evidence->operations.count; i++)
        chosen |= 1U << place_in_sample(evidence->operations.items[i]);
    char alone[5];
    oracle_judge(&sample, chosen, alone);
    cr_assert_eq(alone[evidence->level], 'V', "%s%s", buffer_string(&text), story_report());
    cr_assert(evidence->level != LEVEL_R2 || evidence->observed_count > 0);
    cr_assert(evidence->level < LEVEL_R3 || evidence->link_count > 1);

    /* The observer's order is a real one: no event in it comes before one of its causes. */
    for (size_t i = 0; i < evidence->observed_count; i++) {
        for (size_t j = i + 1; j < evidence->observed_count; j++) {
            struct observed_event first = evidence->observed[i], second = evidence->observed[j];
            cr_assert(first.is_response == second.is_response ||
                      !sample_precedes(in_sample(second.operation), second.is_response,
                                       in_sample(first.operation), first.is_response));
        }
    }
}

static bool shows_level(const struct certificate *certificate)
{
    const struct sequence *order = &certificate->order;
    uint32_t places[SAMPLE_OPERATIONS_MAX];
    size_t completed_count = 0;
    for (size_t i = 0; i < order->count; i++) {
        const struct sample_operation *a = in_sample(order->items[i]);
        places[i] = place_in_sample(order->items[i]);
        completed_count += a->outcome == SAMPLE_OK;
        for (size_t j = i + 1; j < order->count; j++) {
            const struct sample_operation *b = in_sample(order->items[j]);
            if (certificate->level == LEVEL_R3 && a->key != b->key) continue;
            if (certificate->level == LEVEL_R3 && in_sample(order->items[j - 1])->key != b->key)
                return false;
            if (certificate->level == LEVEL_R1
                    ? b->outcome == SAMPLE_OK && sample_precedes(b, 1, a, 0)
                    : !sample_has_heard(b, a))
                return false;
        }
    }
    return completed_count == audit.findings.whole.completed_count &&
           oracle_is_legal(&sample, places, order->count);
}

/* Returns whether the tampering spoilt it. */
static bool assert_certificate_is_judged_rightly(void)
{
    const struct judgement *whole = &audit.findings.whole;
    cr_assert_eq(whole->linearization_level != LEVEL_COUNT,
                 whole->levels[LEVEL_R1] == VERDICT_HOLDS);
    if (whole->linearization.count == 0) return false;
    cr_assert(story_certificate_verifies(), "%s", buffer_string(&text));
    struct certificate certificate = {
        whole->linearization_level, audit.findings.used_versions, 1, {0}};
    sequence_append(&certificate.order, whole->linearization.items, whole->linearization.count);
    cr_assert(shows_level(&certificate), "%s", buffer_string(&text));

    uint32_t *order = certificate.order.items;
    size_t a = below((unsigned)certificate.order.count),
           b = below((unsigned)certificate.order.count);
    uint32_t moved = order[a], culprit;
    order[a] = order[b];
    order[b] = moved;
    if (a == b) order[a] = order[--certificate.order.count];
    struct error error;
    bool is_valid = shows_level(&certificate);
    cr_assert_eq(certificate_verify(&certificate, &audit.history, &culprit, &error), is_valid, "%s",
                 buffer_string(&text));
    sequence_free(&certificate.order);
    return !is_valid;
}

static void assert_pairs_are_counted_rightly(void)
{
    const struct judgement *whole = &audit.findings.whole;
    const struct sequence *order = &whole->linearization;
    if (order->count == 0) return;
    uint64_t counts[3] = {0};
    bool is_conducive = true;
    for (size_t i = 0; i < order->count; i++) {
        const struct sample_operation *a = in_sample(order->items[i]);
        bool are_all_reads = a->function == SAMPLE_READ;
        for (size_t j = i + 1; j < order->count; j++) {
            const struct sample_operation *b = in_sample(order->items[j]);
            if (a->key != b->key) continue;
            are_all_reads &= b->function == SAMPLE_READ;
            counts[sample_has_heard(a, b) + sample_has_heard(b, a)]++;
            is_conducive &= sample_has_heard(b, a) || (!sample_has_heard(a, b) && are_all_reads);
        }
    }
    struct connection pairs = whole->connection;
    cr_assert(pairs.disconnected == counts[0] && pairs.weak == counts[1] &&
              pairs.strong == counts[2]);
    cr_assert_eq(pairs.is_conducive == VERDICT_HOLDS, is_conducive);
}

static void compare_with_the_oracle(bool has_versions)
{
    size_t seen[LEVEL_COUNT + 1] = {0}, spoilt_count = 0;
    for (long round = 0; round < scaled(4000); round++) {
        struct sample_shape shape = small_shape(has_versions);
        const char *levels = audit_sample(&shape);
        char expected[5];
        oracle_judge(&sample, ~0U, expected);
        cr_assert_str_eq(levels, expected, "%s, not %s:\n%s", levels, expected,
                         buffer_string(&text));
        seen[strspn(expected, "H")]++;
        assert_evidence_is_a_violation(expected);
        spoilt_count += assert_certificate_is_judged_rightly();
        assert_pairs_are_counted_rightly();
    }
    for (size_t i = 0; i < COUNT_OF(seen); i++) cr_assert(seen[i] >= 20, "%zu: %zu", i, seen[i]);
    cr_assert(spoilt_count >= 500);
}

Test(property, all_four_levels_agree_with_brute_force_without_versions)
{
    compare_with_the_oracle(false);
}

Test(property, all_four_levels_agree_with_brute_force_with_versions)
{
    compare_with_the_oracle(true);
}

static bool has_lower_rank(const struct sample_operation *a, const struct sample_operation *b)
{
    return a->key == b->key && 2 * a->version + (a->function == SAMPLE_READ) <
                                   2 * b->version + (b->function == SAMPLE_READ);
}

static bool must_come_first(enum level level, const struct sample_operation *a,
                            const struct sample_operation *b)
{
    if (has_lower_rank(a, b)) return true;
    if (level == LEVEL_R1) return sample_precedes(a, 1, b, 0);
    if (level == LEVEL_R2 && !has_lower_rank(b, a)) return false;
    return !sample_has_heard(a, b) && (level == LEVEL_R3_WHOLE || a->key == b->key);
}

static bool can_be_ordered(enum level level)
{
    bool is_linearized[SAMPLE_OPERATIONS_MAX] = {false};
    size_t placed_count = 0;
    for (size_t before = SIZE_MAX; before != placed_count;) {
        before = placed_count;
        for (size_t b = 0; b < sample.count; b++) {
            size_t a = 0;
            while (a < sample.count &&
                   (is_linearized[a] || a == b ||
                    !must_come_first(level, &sample.operations[a], &sample.operations[b])))
                a++;
            placed_count += a == sample.count && !is_linearized[b];
            is_linearized[b] |= a == sample.count;
        }
    }
    return placed_count == sample.count;
}

/* Too long for brute force, and long enough for the queues and indexes that stand in for pairs. */
Test(property, longer_histories_agree_with_a_check_of_all_pairs)
{
    size_t seen[LEVEL_COUNT + 1] = {0};
    for (long round = 0; round < scaled(600); round++) {
        struct sample_shape shape = {.operation_count = 20 + below(60),
                                     .process_count = 2 + below(7),
                                     .key_count = 1 + below(3),
                                     .has_versions = true,
                                     .has_unique_values = true,
                                     .is_mostly_reads = below(3) == 0,
                                     .chatter = 200 + 300 * below(8),
                                     .wrong_percent = below(4) == 0 ? 5 : 0};
        char levels[5];
        memcpy(levels, audit_sample(&shape), sizeof levels);
        const struct evidence *evidence = findings_evidence(&audit.findings);
        if (evidence != NULL && evidence->kind != EVIDENCE_CYCLE) continue;
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
            cr_assert_eq(levels[level] == 'H', can_be_ordered(level), "%s\n%s", levels,
                         buffer_string(&text));
        seen[strspn(levels, "H")]++;
        assert_certificate_is_judged_rightly();
        assert_pairs_are_counted_rightly();

        /* Versions only narrow the choice of orders. */
        const char *searched = audit_text(buffer_bytes(&text), true);
        for (enum level level = LEVEL_R1; level < LEVEL_R3_WHOLE; level++)
            cr_assert(levels[level] != 'H' || searched[level] == 'H', "%s, %s", levels, searched);
        cr_assert(searched[LEVEL_R1] != 'H' || story_certificate_verifies());
    }
    for (size_t i = 0; i < COUNT_OF(seen); i++) cr_assert(seen[i] > 0, "%zu", i);
}

/* Every order that the relation allows, with none of the search's shortcuts. */
static bool can_be_extended(enum level level, uint32_t *order, size_t count, unsigned placed)
{
    if (!oracle_is_legal(&sample, order, count)) return false;
    bool is_whole = true;
    for (unsigned next = 0; next < sample.count; next++) {
        const struct sample_operation *b = &sample.operations[next];
        if ((placed >> next & 1) || b->outcome == SAMPLE_FAILED ||
            (b->outcome == SAMPLE_PENDING && b->function == SAMPLE_READ))
            continue;
        is_whole &= b->outcome != SAMPLE_OK;
        bool is_ready = true;
        for (unsigned other = 0; other < sample.count; other++) {
            const struct sample_operation *a = &sample.operations[other];
            if (other != next && !(placed >> other & 1) && a->outcome == SAMPLE_OK)
                is_ready &=
                    level == LEVEL_R1 ? !sample_precedes(a, 1, b, 0) : sample_has_heard(a, b);
        }
        order[count] = next;
        if (is_ready && can_be_extended(level, order, count + 1, placed | 1U << next)) return true;
    }
    return is_whole;
}

Test(property, the_search_agrees_with_one_that_prunes_nothing)
{
    size_t seen[2] = {0};
    for (long round = 0; round < scaled(2000); round++) {
        struct sample_shape shape = small_shape(below(6) == 0);
        shape.operation_count = 8 + below(7);
        shape.chatter += 300;
        shape.wrong_percent /= 2;
        shape.lost_percent /= 2;
        const char *levels = audit_sample(&shape);
        uint32_t order[SAMPLE_OPERATIONS_MAX];
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level += LEVEL_R3_WHOLE) {
            cr_assert_eq(levels[level], can_be_extended(level, order, 0, 0) ? 'H' : 'V', "%s\n%s",
                         levels, buffer_string(&text));
            seen[levels[level] == 'H']++;
        }
        cr_assert(levels[LEVEL_R1] != 'H' || story_certificate_verifies());
    }
    cr_assert(seen[0] > 300 && seen[1] > 300);
}

Test(property, the_polynomial_r2_check_agrees_with_the_search_over_observers)
{
    size_t seen[2] = {0};
    for (long round = 0; round < scaled(1500); round++) {
        struct sample_shape shape = {.operation_count = 7 + below(8),
                                     .process_count = 3 + below(3),
                                     .key_count = 1,
                                     .has_unique_values = true,
                                     .chatter = 150 + 100 * below(4),
                                     .lost_percent = 5};
        const char *levels = audit_sample(&shape);
        if (levels[LEVEL_R3] == 'H') continue;
        struct sequence known = {0};
        access_list_known(&audit.history, 0, &known);
        struct search_query query = {
            {&audit.history, NULL}, false, known.items, known.count, &(struct budget){0}};
        struct search_result answer = {0};
        cr_assert_eq(search_observers(&query, &answer), audit.findings.whole.levels[LEVEL_R2], "%s",
                     buffer_string(&text));
        seen[levels[LEVEL_R2] == 'H']++;
        sequence_free(&known);
        sequence_free(&answer.order);
    }
    cr_assert(seen[0] > 20 && seen[1] > 20, "%zu, %zu", seen[0], seen[1]);
}

Test(property, an_export_with_clocks_has_the_same_verdicts)
{
    for (long round = 0; round < scaled(1500); round++) {
        struct sample_shape shape = small_shape(below(2));
        char levels[5];
        memcpy(levels, audit_sample(&shape), sizeof levels);
        struct output output = {0};
        struct error error;
        size_t left_out;
        cr_assert(export_operations(&output, &audit.history, EXPORT_JSONL, 0, &left_out, &error));
        /* An export is empty if no operation can have mattered, and an empty file is refused. */
        const char *exported =
            output.text.size > 0 ? audit_text(buffer_bytes(&output.text), false) : "HHHH";
        cr_assert_str_eq(exported, levels, "%s", buffer_string(&text));
        buffer_free(&output.text);
    }
}
