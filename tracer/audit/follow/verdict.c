/* From the driver's findings to alarms, and to the verdict that a follower gives.
 *
 * The driver speaks of the whole run, in which one violation is for ever. The follower's verdict
 * leaves out the alarms that an operator has acknowledged, and says so. */
#include "proto/support/log.h"
#include "tracer/audit/follow/internal.h"
#include "tracer/audit/report/html/html.h"
#include "tracer/audit/report/report.h"

#include <inttypes.h>

static void raise_alarm(struct follower *follower, enum alarm_kind kind, uint64_t identity,
                        struct alarm alarm)
{
    struct alarms *alarms = &follower->ledger.alarms;
    alarm.raised_at_ms = follower->time.wall_ms;
    const char *summary = buffer_string(&alarm.summary);
    uint64_t number = alarms_raise(alarms, kind, identity, alarm)->number;
    log_write(kind == ALARM_VIOLATION ? LOG_ERROR : LOG_WARNING, "%s %" PRIu64 ": %s",
              alarm_kind_name(kind), number, summary);
    follower->has_new_alarm = follower->has_news = true;
    bool is_storm = alarms_raised(alarms, kind) > ALARMS_LISTED_MAX;
    saving_request(follower, is_storm ? SAVE_SOON : SAVE_NOW);
}

static uint64_t hash_numbers(uint64_t a, uint64_t b, uint64_t seed)
{
    uint8_t bytes[2 * sizeof(uint64_t)];
    store_u64(bytes, a);
    store_u64(bytes + sizeof(uint64_t), b);
    return bytes_hash(bytes_of(bytes, sizeof bytes), seed);
}

void verdict_note_violation(void *context, const struct violation *violation)
{
    struct follower *follower = context;
    uint64_t identity = hash_numbers(violation->client, violation->sequence, violation->store);
    if (violation->level > follower->ledger.terms.required ||
        alarms_know(&follower->ledger.alarms, ALARM_VIOLATION, identity))
        return;
    struct alarm alarm = {0};
    violation_copy(&alarm.violation, violation);
    buffer_printf(&alarm.summary, "%s is violated %s%s. ", level_name(violation->level),
                  violation->store < STORE_COUNT ? "on " : "across the stores",
                  violation->store < STORE_COUNT ? store_name((Store)violation->store) : "");
    buffer_put(&alarm.summary, buffer_bytes(&violation->rendering.why));
    raise_alarm(follower, ALARM_VIOLATION, identity, alarm);
}

/* One that the return of a silent replica may undo is only open. */
static void note_hole(struct follower *follower, uint64_t identity, const char *summary,
                      bool may_be_undone)
{
    if (alarms_know(&follower->ledger.alarms, ALARM_HOLE, identity)) return;
    if (may_be_undone) {
        follower->status.has_open_hole = true;
        return;
    }
    struct alarm alarm = {0};
    buffer_put_string(&alarm.summary, summary);
    raise_alarm(follower, ALARM_HOLE, identity, alarm);
}

static void note_holes(struct follower *follower, const struct coverage *coverage)
{
    struct buffer text = {0};
    for (size_t i = 0; i < coverage->holes_listed; i++) {
        const struct hole *hole = &coverage->holes[i];
        text.size = 0;
        hole_describe(&text, hole);
        /* A gap record that comes later only names the cause of a loss. */
        enum hole_cause cause = hole->cause == HOLE_DROPPED ? HOLE_LOST : hole->cause;
        uint64_t place = hole->after != 0 ? hole->after : hole->before;
        note_hole(follower, hash_numbers(hole->replica, place, cause), buffer_string(&text),
                  hole_may_be_filled(hole) && silence_can_be_mended(follower, hole->replica));
    }
    buffer_free(&text);
}

static bool lists(const struct diagnostics *diagnostics, const char *text)
{
    for (size_t i = 0; i < diagnostics->count; i++)
        if (strcmp(diagnostics->items[i].text, text) == 0) return true;
    return false;
}

/* Whatever else left something unchecked is a hole to the operator too. */
static void note_losses(struct follower *follower, const struct driver_report *report)
{
    bool may_be_undone = follower->ledger.checkpoint_count > 0;
    struct diagnostics of_holes = {0};
    coverage_diagnose(&report->history.coverage, &of_holes);
    const struct diagnostics *all = &report->history.diagnostics;
    for (size_t i = 0; i < all->count; i++) {
        const char *text = all->items[i].text;
        if (all->items[i].kind != DIAGNOSTIC_NOTE && !lists(&of_holes, text))
            note_hole(follower, bytes_hash(bytes_of_string(text), 0), text, may_be_undone);
    }
    diagnostics_free(&of_holes);
}

/* Each further suspicion that could not be decided is a new alarm, once the last has ended. */
static void note_undecided(struct follower *follower, const struct driver_report *report)
{
    /* One that the driver is still looking into leaves a level unknown only for now. */
    if (report->doubt_count > 0 || alarms_raised(&follower->ledger.alarms, ALARM_HOLE) > 0) return;
    for (size_t store = 0; store < STORE_COUNT; store++) {
        const struct judgement *judgement = &report->findings.stores[store];
        enum verdict verdict = judgement->closed_levels[follower->ledger.terms.required];
        const char *text = verdict == VERDICT_UNKNOWN ? judgement->undecided.message : "";
        if (verdict == VERDICT_VIOLATED && report->undecided_count > 0)
            text = "Some operations may be violations too, but could not be checked again.";
        uint64_t identity = bytes_hash(bytes_of_string(text), report->undecided_count);
        if (*text != '\0')
            note_hole(follower, identity, text, follower->ledger.checkpoint_count > 0);
    }
}

/* In a storm the driver tells of only a few violations, so any suspicion that stands counts then.
 */
static void spare_evidence(struct follower *follower, const struct driver_report *report)
{
    uint64_t standing = report->suspicion_count - report->cleared_count;
    if (follower->has_new_alarm || (standing > follower->suspicion_count &&
                                    alarms_raised(&follower->ledger.alarms, ALARM_VIOLATION) > 0)) {
        struct buffer here = {0};
        merge_save(merge_of(follower), &here);
        prune_spare(follower, buffer_bytes(&follower->judged_position), buffer_bytes(&here));
        buffer_free(&here);
    }
    follower->suspicion_count = standing;
    follower->has_new_alarm = false;
    follower->judged_position.size = 0;
    buffer_put(&follower->judged_position, driver_oldest_position(follower->driver));
}

static struct judgement *judgement_of(struct findings *findings, size_t store)
{
    return store < STORE_COUNT ? &findings->stores[store] : &findings->whole;
}

/* Takes every violation up to the required level out of the report, evidence and all. */
static void strike_violations(struct driver_report *report, enum level required)
{
    for (size_t store = 0; store <= STORE_COUNT; store++) {
        struct judgement *judgement = judgement_of(&report->findings, store);
        if (judgement->closed_levels[required] != VERDICT_VIOLATED) continue;
        judgement->evidence = (struct evidence){0}; /* It is borrowed. */
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
            if (judgement->closed_levels[level] != VERDICT_VIOLATED) continue;
            /* No alarm says whether a higher level was broken since. */
            enum verdict verdict = level <= required ? VERDICT_HOLDS : VERDICT_UNKNOWN;
            judgement->levels[level] = judgement->closed_levels[level] = verdict;
        }
    }
}

static void apply_alarms(struct follower *follower, struct driver_report *report)
{
    const struct alarms *alarms = &follower->ledger.alarms;
    const struct alarm_list *violations = &alarms->of[ALARM_VIOLATION];
    enum level required = follower->ledger.terms.required;
    if (violations->acknowledged > 0) strike_violations(report, required);

    bool lacks_part = alarms_raised(alarms, ALARM_HOLE) > 0 || follower->status.has_open_hole;
    /* A suspicion that stayed undecided was raised as a hole, and is acknowledged as one. */
    bool is_excused = report->undecided_count > 0 && report->doubt_count == 0;
    for (size_t store = 0; store <= STORE_COUNT; store++) {
        struct judgement *judgement = judgement_of(&report->findings, store);
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
            enum verdict *verdict = &judgement->levels[level];
            if (*verdict == VERDICT_UNKNOWN && alarms->of[ALARM_HOLE].acknowledged > 0)
                *verdict = is_excused && level <= required ? VERDICT_HOLDS
                                                           : judgement->closed_levels[level];
            if (*verdict == VERDICT_HOLDS && lacks_part) *verdict = VERDICT_UNKNOWN;
            if (alarms->last_violation[store][level] > violations->acknowledged)
                *verdict = report->findings.whole.levels[level] = VERDICT_VIOLATED;
        }
    }
    for (size_t i = 0; i < violations->listed_count; i++) {
        if (violations->listed[i].number > violations->acknowledged)
            driver_report_add(report, &violations->listed[i].violation);
    }
}

static void draw(struct follower *follower, const struct alarm *alarm, struct buffer *page)
{
    struct driver_report report;
    driver_report(follower->driver, &report);
    for (size_t store = 0; store <= STORE_COUNT; store++)
        judgement_of(&report.findings, store)->evidence = (struct evidence){0};
    driver_report_add(&report, &alarm->violation);
    struct html_report html = {.history = &report.history,
                               .findings = &report.findings,
                               .required = follower->ledger.terms.required,
                               .size_max = HTML_SIZE_MAX};
    struct error error = {0};
    page->size = 0;
    if (!report_html(page, &html, &error)) {
        log_warning("cannot draw violation %" PRIu64 ": %s", alarm->number, error.message);
        page->size = 0;
    }
    driver_report_free(&report);
}

/* Each drawing keeps its place for as long as its alarm is listed, so it is made only once. */
static void renew_drawings(struct follower *follower)
{
    const struct alarm_list *list = &follower->ledger.alarms.of[ALARM_VIOLATION];
    struct drawing *drawings = follower->status.drawings;
    bool is_drawn[ALARMS_LISTED_MAX] = {false}, is_in_use[ALARMS_LISTED_MAX] = {false};
    for (size_t i = 0; i < list->listed_count; i++) {
        for (size_t place = 0; place < ALARMS_LISTED_MAX; place++) {
            if (drawings[place].violation == list->listed[i].number)
                is_drawn[i] = is_in_use[place] = true;
        }
    }
    for (size_t i = 0, place = 0; i < list->listed_count; i++) {
        if (is_drawn[i]) continue;
        while (is_in_use[place]) place++;
        drawings[place].violation = list->listed[i].number;
        draw(follower, &list->listed[i], &drawings[place++].page);
    }
}

static void renew_status(struct follower *follower, struct driver_report *report)
{
    const struct ledger *ledger = &follower->ledger;
    const struct alarms *alarms = &ledger->alarms;
    const struct judgement *whole = &report->findings.whole;
    struct follower_status *status = &follower->status;
    enum verdict of_run = whole->levels[ledger->terms.required];
    apply_alarms(follower, report);
    status->verdict = whole->levels[ledger->terms.required];
    if (status->verdict != VERDICT_HOLDS) of_run = verdict_and(of_run, status->verdict);
    if (alarms->of[ALARM_VIOLATION].total > 0) of_run = VERDICT_VIOLATED;

    struct buffer caveat = {0};
    alarms_put_acknowledged(alarms, &caveat);
    status->members.size = 0;
    struct json_writer json = {.out = &status->members};
    json_begin_object(&json, NULL);
    report->findings.caveat = caveat.size > 0 ? buffer_string(&caveat) : NULL;
    report_json_members(&json, &report->history, &report->findings, ledger->terms.required);
    buffer_free(&caveat);
    json_put_string(&json, "whole_run", verdict_name(of_run));
    json_put_bool(&json, "strict", ledger->terms.is_strict);
    alarms_put_json(alarms, &json);

    status->state_id = ledger->id;
    status->operations = whole->completed_count + whole->pending_count;
    status->most_operations = max_u64(status->most_operations, status->operations);
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT; kind++) {
        status->totals[kind] = alarms->of[kind].total;
        status->raised[kind] = alarms_raised(alarms, kind);
    }
}

void verdict_renew(struct follower *follower)
{
    driver_settle(follower->driver);
    struct driver_report report;
    driver_report(follower->driver, &report);
    follower->status.has_open_hole = false;
    note_undecided(follower, &report);
    note_holes(follower, &report.history.coverage);
    note_losses(follower, &report);
    spare_evidence(follower, &report);
    renew_status(follower, &report);
    /* The driver tries its doubts again each time that it settles. */
    follower->has_news = follower->has_doubts = report.doubt_count > 0;
    driver_report_free(&report);
    renew_drawings(follower);
}
