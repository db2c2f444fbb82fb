/* Chooses the scenes, and sets them and the summary into page/page.html as JSON. */
#include "tracer/audit/report/html/html.h"

#include "proto/support/text.h"
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/html/assets_internal.h"
#include "tracer/audit/report/html/scene_internal.h"
#include "tracer/audit/report/html/timeline_internal.h"

#include <inttypes.h>

#define SCENES_MAX (STORE_COUNT + 1 + 1 + TIMELINE_HANDOVERS_KEPT)
#define SHRINKINGS_MAX 10

/* What each kind of scene holds. If the page is too big even so, they are all halved. */
static const struct limits {
    size_t operations, events;
} evidence_limits = {64, 1500}, window_limits = {1000, 9000}, handover_limits = {160, 2500};

struct page {
    const struct html_report *report;
    struct timeline timeline;
    unsigned shrinkings;
    struct scene scenes[SCENES_MAX];
    size_t scene_count;
};

static const struct judgement *judgement_at(const struct findings *findings, unsigned at)
{
    return at < STORE_COUNT ? &findings->stores[at] : &findings->whole;
}

static struct scene *add_scene(struct page *page, struct limits limits, const uint32_t *operations,
                               size_t count)
{
    struct scene *scene = &page->scenes[page->scene_count++];
    *scene = (struct scene){.history = page->report->history,
                            .event_limit = limits.events >> page->shrinkings};
    scene_set_operations(scene, operations, min_u64(count, limits.operations >> page->shrinkings));
    scene_find_linearization(scene, page->report->findings);
    return scene;
}

static const char *level_title(enum level level)
{
    switch (level) {
    case LEVEL_R1: return "R1";
    case LEVEL_R2: return "R2";
    case LEVEL_R3: return "R3";
    case LEVEL_R3_WHOLE: return "R3-whole";
    case LEVEL_COUNT: break;
    }
    REQUIRE(false);
}

static void add_evidence_scenes(struct page *page)
{
    const struct html_report *report = page->report;
    for (enum level level = LEVEL_R1; level <= report->required; level++) {
        for (unsigned i = 0; i <= STORE_COUNT; i++) {
            const struct evidence *evidence = &judgement_at(report->findings, i)->evidence;
            if (evidence->kind == EVIDENCE_NONE || evidence->level != level) continue;
            struct scene *scene = add_scene(page, evidence_limits, evidence->operations.items,
                                            evidence->operations.count);
            scene->evidence = evidence;
            scene->is_continuous = level == LEVEL_R1; /* For the chain of messages that shows it. */
            buffer_printf(&scene->title, "Evidence against %s", level_title(level));
            if (i == STORE_COUNT) buffer_put_string(&scene->title, " across stores");
            if (i < STORE_COUNT && report->history->kind == HISTORY_OF_TRACE)
                buffer_printf(&scene->title, " on %s", history_store_name(report->history, i));
        }
    }
}

static struct scene *add_window_scene(struct page *page, const struct window *window,
                                      unsigned store_mask, struct limits limits)
{
    struct sequence chosen = {0};
    bool is_all = window_choose(window, page->report->history, store_mask,
                                limits.operations >> page->shrinkings, &chosen);
    struct scene *scene = add_scene(page, limits, chosen.items, chosen.count);
    scene->centre = window->centre;
    scene->is_continuous = !window->has_key;
    scene->is_whole = is_all && !window->has_key;
    sequence_free(&chosen);
    return scene;
}

static void add_run_scenes(struct page *page)
{
    const struct html_report *report = page->report;
    const struct window *window = &report->window;
    unsigned store_mask = 0;
    for (unsigned store = 0; store < STORE_COUNT; store++)
        store_mask |= (unsigned)report->findings->stores[store].is_present << store;
    struct scene *run = add_window_scene(page, window, store_mask, window_limits);
    if (window->has_key) {
        buffer_put_string(&run->title, "Key ");
        describe_key(&run->title, report->history, window->key);
    }
    if (window->has_centre)
        buffer_printf(&run->title, "%s %s", window->has_key ? " around" : "Around", window->around);
    if (run->title.size == 0)
        buffer_put_string(&run->title, run->is_whole ? "The run" : "Start of the run");

    if (store_mask >> STORE__RAFT & 1) store_mask = 1U << STORE__RAFT;
    for (size_t i = 0; !run->is_whole && i < page->timeline.handover_count; i++) {
        const struct handover *handover = &page->timeline.handovers[i];
        struct window around = {.centre = window_centre_at(report->history, handover->at)};
        struct scene *scene = add_window_scene(page, &around, store_mask, handover_limits);
        scene->term = handover->term;
        buffer_printf(&scene->title, "New leader in term %" PRIu64, handover->term);
    }
}

static void put_stores(struct json_writer *json, const struct html_report *report)
{
    json_begin_array(json, "stores");
    for (unsigned i = 0; i <= STORE_COUNT; i++) {
        const struct judgement *judgement = judgement_at(report->findings, i);
        if (i < STORE_COUNT && !judgement->is_present) continue;
        json_begin_object(json, NULL);
        json_put_string(json, "name",
                        i < STORE_COUNT ? history_store_name(report->history, i) : "together");
        json_begin_array(json, "levels");
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
            json_put_string(json, NULL, verdict_name(judgement->levels[level]));
        json_end_array(json);
        json_put_u64(json, "checked", judgement->completed_count + judgement->pending_count);
        json_put_u64(json, "pending", judgement->pending_count);
        json_put_u64(json, "refused", judgement->refused_count);
        json_put_string(json, "undecided", judgement->undecided.message);
        if (judgement->linearization_level < LEVEL_COUNT)
            json_put_string(json, "linearization", level_name(judgement->linearization_level));
        json_end_object(json);
    }
    json_end_array(json);
}

static const char *source_name(enum history_kind kind)
{
    switch (kind) {
    case HISTORY_OF_TRACE: return "trace";
    case HISTORY_WITH_CLOCKS: return "clocks";
    case HISTORY_WITHOUT_CLOCKS: return "lines";
    }
    REQUIRE(false);
}

static void put_summary(struct json_writer *json, const struct html_report *report)
{
    const struct history *history = report->history;
    struct buffer text = {0};
    json_put_string(json, "kind", source_name(history->kind));
    json_put_u64(json, "required", report->required);
    json_put_string(json, "verdict",
                    verdict_name(report->findings->whole.levels[report->required]));
    explain_verdict(&text, history, report->findings, report->required);
    json_put_bytes(json, "sentence", buffer_bytes(&text));
    text.size = 0;
    if (history->kind == HISTORY_OF_TRACE) {
        buffer_printf(&text, "cluster %016" PRIx64, history->trace.cluster);
    } else {
        text_put_printable(&text, bytes_of_string(history->file_name));
    }
    json_put_bytes(json, "source", buffer_bytes(&text));
    buffer_free(&text);
    json_put_u64(json, "events", history->trace.events);
    json_put_u64(json, "leftOut", history->trace.requests_left_out + history->skipped_count);
    json_put_u64(json, "diagnosticsOmitted", history->diagnostics.omitted);
    json_begin_array(json, "diagnostics");
    for (size_t i = 0; i < history->diagnostics.count; i++)
        json_put_string(json, NULL, history->diagnostics.items[i].text);
    json_end_array(json);
    put_stores(json, report);
}

static void put_data(struct buffer *out, const struct page *page)
{
    struct json_writer json = {.out = out};
    json_begin_object(&json, NULL);
    put_summary(&json, page->report);
    if (page->timeline.mark_count > 0) timeline_put(&json, &page->timeline);
    json_begin_array(&json, "scenes");
    for (size_t i = 0; i < page->scene_count; i++)
        scene_put(&json, &page->scenes[i], page->report->findings);
    json_end_array(&json);
    json_end_object(&json);
}

/* Copies the template up to the marker, and returns what follows that. */
static const char *put_until(struct buffer *out, const char *template, const char *marker)
{
    const char *found = strstr(template, marker);
    REQUIRE(found != NULL);
    buffer_put(out, bytes_of(template, (size_t)(found - template)));
    return found + strlen(marker);
}

static void put_page(struct buffer *out, const struct page *page)
{
    const char *rest = put_until(out, (const char *)html_asset_page, "/* STYLE */");
    buffer_put_string(out, (const char *)html_asset_style);
    rest = put_until(out, rest, "\"DATA\"");
    put_data(out, page);
    rest = put_until(out, rest, "/* SCRIPT */");
    buffer_put_string(out, (const char *)html_asset_script);
    buffer_put_string(out, rest);
}

static bool render(struct buffer *out, struct page *page, struct error *error)
{
    const struct html_report *report = page->report;
    add_evidence_scenes(page);
    add_run_scenes(page);
    bool ok = report->history->kind != HISTORY_OF_TRACE ||
              scenes_capture(page->scenes, page->scene_count, report->traces, error);
    for (size_t i = 0; ok && i < page->scene_count; i++) {
        if (page->scenes[i].evidence != NULL)
            scene_find_observers(&page->scenes[i], report->findings);
    }
    if (ok) put_page(out, page);
    while (page->scene_count > 0) scene_free(&page->scenes[--page->scene_count]);
    return ok;
}

bool report_html(struct buffer *out, const struct html_report *report, struct error *error)
{
    struct page page = {.report = report};
    bool ok = report->history->kind != HISTORY_OF_TRACE ||
              timeline_survey(&page.timeline, report->traces, error);
    for (size_t start = out->size; ok; page.shrinkings++) {
        out->size = start;
        ok = render(out, &page, error);
        if (out->size - start < report->size_max || page.shrinkings == SHRINKINGS_MAX) break;
    }
    timeline_free(&page.timeline);
    return ok;
}
