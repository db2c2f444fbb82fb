/* Evidence is rendered at once, since its stretch does not stay in memory. */
#include "tracer/audit/driver/internal.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/html/html.h"
#include "tracer/audit/report/report.h"

static bool is_worse(const struct driver *driver, unsigned store, enum level level)
{
    return driver->worst[store].kind == EVIDENCE_NONE || level < driver->worst[store].level;
}

bool violation_is_wanted(const struct driver *driver, unsigned store, enum level level)
{
    return is_worse(driver, store, level) ||
           (driver->options.follows && level <= driver->options.required);
}

static struct violation render(const struct history *history, const struct evidence *evidence,
                               unsigned store)
{
    const struct operation *culprit = &history->operations[evidence->operations.items[0]];
    struct violation violation = {
        .store = store,
        .level = evidence->level,
        .kind = evidence->kind,
        .client = culprit->client != NONE ? history->client_ids[culprit->client] : 0,
        .sequence = culprit->client != NONE ? culprit->sequence : culprit->position};
    explain_evidence(&violation.rendering.why, history, evidence);
    report_evidence_text(&violation.rendering.text, history, evidence, store);
    report_evidence_json(&violation.rendering.json, history, evidence);
    return violation;
}

static bool is_drawn(const struct driver *driver, const struct violation *violation)
{
    return driver->options.draws && violation->level <= driver->options.required;
}

/* If the files have gone meanwhile, the page shows the text. */
static void draw(struct violation *violation, const struct stretch *stretch,
                 const struct evidence *evidence)
{
    struct html_report report = {
        .traces = &stretch->traces, .history = &stretch->history, .findings = &stretch->findings};
    struct html_subject subject = {.evidence = evidence,
                                   .store = violation->store,
                                   .operations_before = stretch->operations_before};
    if (!html_draw(&violation->rendering.scene, &report, &subject, &(struct error){0}))
        violation->rendering.scene.size = 0;
}

/* Takes over what the violation holds. */
static void announce(struct driver *driver, struct violation *violation)
{
    const struct driver_listener *listener = &driver->listener;
    if (listener->violated != NULL && violation->level <= driver->options.required)
        listener->violated(listener->context, violation);
    if (is_worse(driver, violation->store, violation->level))
        violation_copy(&driver->worst[violation->store], violation);
    violation_free(violation);
}

void violations_take(struct driver *driver, const struct stretch *stretch)
{
    const struct findings *findings = &stretch->findings;
    driver->is_span_violated |=
        findings->whole.levels[driver->options.required] == VERDICT_VIOLATED;
    for (unsigned store = 0; store <= STORE_COUNT; store++) {
        const struct evidence *evidence = &findings_part(findings, store)->evidence;
        if (evidence->kind == EVIDENCE_NONE || !violation_is_wanted(driver, store, evidence->level))
            continue;
        struct violation violation = render(&stretch->history, evidence, store);
        if (is_drawn(driver, &violation)) draw(&violation, stretch, evidence);
        announce(driver, &violation);
    }
}

void violation_take_excerpt(struct driver *driver, const struct certainty *certainty,
                            struct stretch *stretch)
{
    const struct excerpt *excerpt = &certainty->excerpt;
    const struct doubt *place = &certainty->place;
    if (!violation_is_wanted(driver, place->store, place->level)) return;
    struct violation violation = render(&excerpt->history, &excerpt->evidence, place->store);
    uint32_t numbers[SUSPECTS_MAX];
    bool has_one = false;
    for (size_t i = 0; stretch != NULL && i < place->suspect_count; i++) {
        numbers[i] = stretch_find_answer(stretch, place->suspects[i].client,
                                         place->suspects[i].sequence, place->suspects[i].answered);
        if (numbers[i] != NONE &&
            stretch->history.operations[numbers[i]].state == OPERATION_SKIPPED)
            numbers[i] = NONE;
        has_one |= numbers[i] != NONE;
    }
    bool is_one_twice = has_one && place->suspect_count == 2 && numbers[0] == numbers[1];
    if (is_one_twice) numbers[1] = NONE;
    if (has_one && is_drawn(driver, &violation)) {
        struct evidence evidence;
        excerpt_transplant(excerpt, &stretch->history, numbers, &evidence);
        draw(&violation, stretch, &evidence);
        evidence_free(&evidence);
    }
    announce(driver, &violation);
}

void violation_copy(struct violation *to, const struct violation *from)
{
    struct buffer saved = {0};
    violation_save(from, &saved);
    violation_free(to);
    struct cursor in = cursor_over(buffer_bytes(&saved));
    violation_restore(to, &in);
    buffer_free(&saved);
}

void violation_save(const struct violation *violation, struct buffer *out)
{
    buffer_put_varint(out, violation->store);
    buffer_put_varint(out, violation->level);
    buffer_put_varint(out, violation->kind);
    buffer_put_varint(out, violation->client);
    buffer_put_varint(out, violation->sequence);
    buffer_put_sized(out, buffer_bytes(&violation->rendering.why));
    buffer_put_sized(out, buffer_bytes(&violation->rendering.text));
    buffer_put_sized(out, buffer_bytes(&violation->rendering.json));
    buffer_put_sized(out, buffer_bytes(&violation->rendering.scene));
}

void violation_restore(struct violation *violation, struct cursor *in)
{
    *violation = (struct violation){.store = cursor_bounded(in, STORE_COUNT)};
    violation->level = (enum level)cursor_bounded(in, LEVEL_COUNT - 1);
    violation->kind = (enum evidence_kind)cursor_bounded(in, EVIDENCE_WRONG_DELIVERY);
    violation->client = cursor_varint(in);
    violation->sequence = cursor_varint(in);
    buffer_put(&violation->rendering.why, cursor_sized(in));
    buffer_put(&violation->rendering.text, cursor_sized(in));
    buffer_put(&violation->rendering.json, cursor_sized(in));
    buffer_put(&violation->rendering.scene, cursor_sized(in));
}

void violation_free(struct violation *violation)
{
    buffer_free(&violation->rendering.why);
    buffer_free(&violation->rendering.text);
    buffer_free(&violation->rendering.json);
    buffer_free(&violation->rendering.scene);
    *violation = (struct violation){0};
}
