/* Chooses the scenes, and sets them and the summary into page/page.html as JSON. */
#include "tracer/audit/report/html/html.h"

#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/html/assets_internal.h"
#include "tracer/audit/report/html/scene_internal.h"
#include "tracer/audit/report/html/summary_internal.h"

#include <inttypes.h>

#define SCENES_MAX (STORE_COUNT + 1 + 1 + TIMELINE_HANDOVERS_KEPT)
#define SHRINKINGS_MAX 10

/* What each kind of scene holds. If the page is too big even so, they are all halved. A scene that
 * is drawn ahead of its page has a size of its own, and those of a page add up to less than it. */
static const struct limits {
    size_t operations, events, size;
} evidence_limits = {64, 1500, 300000}, window_limits = {1000, 9000, 1900000},
  handover_limits = {160, 2500, 350000};

struct page {
    const struct html_report *report;
    const struct html_timeline *timeline;
    const struct html_subject *subject; /* If one scene is drawn ahead of its page. */
    unsigned shrinkings;
    struct scene scenes[SCENES_MAX];
    size_t scene_count;
};

static struct scene *add_scene(struct page *page, struct limits limits, const uint32_t *operations,
                               size_t count)
{
    struct scene *scene = &page->scenes[page->scene_count++];
    *scene = (struct scene){.history = page->report->history,
                            .event_limit = limits.events >> page->shrinkings};
    if (page->subject != NULL) scene->operations_before = page->subject->operations_before;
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

static void add_evidence_scene(struct page *page, const struct evidence *evidence, unsigned store)
{
    const struct history *history = page->report->history;
    struct scene *scene =
        add_scene(page, evidence_limits, evidence->operations.items, evidence->operations.count);
    scene->evidence = evidence;
    scene->is_continuous = evidence->level == LEVEL_R1; /* For the chain of messages. */
    buffer_printf(&scene->title, "Evidence against %s", level_title(evidence->level));
    if (store == STORE_COUNT) buffer_put_string(&scene->title, " across stores");
    if (store < STORE_COUNT && history->kind == HISTORY_OF_TRACE)
        buffer_printf(&scene->title, " on %s", history_store_name(history, store));
}

/* The stores that have evidence against the required level, lowest level first. Returns how many.
 */
static size_t list_evidence(const struct html_report *report, unsigned stores[STORE_COUNT + 1])
{
    size_t count = 0;
    for (enum level level = LEVEL_R1; level <= report->required; level++) {
        for (unsigned i = 0; i <= STORE_COUNT; i++) {
            const struct evidence *evidence = &findings_part(report->findings, i)->evidence;
            if (evidence->kind != EVIDENCE_NONE && evidence->level == level) stores[count++] = i;
        }
    }
    return count;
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
    scene->is_whole =
        is_all && !window->has_key && (page->subject == NULL || page->subject->is_whole_run);
    sequence_free(&chosen);
    return scene;
}

static unsigned stores_present(const struct findings *findings)
{
    unsigned store_mask = 0;
    for (unsigned store = 0; store < STORE_COUNT; store++)
        store_mask |= (unsigned)findings->stores[store].is_present << store;
    return store_mask;
}

/* Returns whether it shows the whole run. */
static bool add_run_scene(struct page *page)
{
    const struct html_report *report = page->report;
    const struct window *window = &report->window;
    struct scene *run =
        add_window_scene(page, window, stores_present(report->findings), window_limits);
    if (window->has_key) {
        buffer_put_string(&run->title, "Key ");
        describe_key(&run->title, report->history, window->key);
    }
    if (window->has_centre)
        buffer_printf(&run->title, "%s %s", window->has_key ? " around" : "Around", window->around);
    if (run->title.size == 0)
        buffer_put_string(&run->title, run->is_whole ? "The run" : "Start of the run");
    return run->is_whole;
}

/* Unless it lies outside the history, in another span. */
static void add_handover_scene(struct page *page, const struct handover *handover)
{
    const struct history *history = page->report->history;
    struct stamp at = {spacetime_axis_of(&history->spacetime, handover->replica), 0};
    if (at.axis != NONE)
        at.tick = axis_tick_exactly(&history->spacetime.axes[at.axis], handover->counter);
    if (at.tick == 0) return;
    unsigned store_mask = stores_present(page->report->findings);
    if (store_mask >> STORE__RAFT & 1) store_mask = 1U << STORE__RAFT;
    struct window around = {.centre = window_centre_at(history, at)};
    struct scene *scene = add_window_scene(page, &around, store_mask, handover_limits);
    scene->term = handover->term;
    buffer_printf(&scene->title, "New leader in term %" PRIu64, handover->term);
}

static void choose_scenes(struct page *page)
{
    const struct html_subject *subject = page->subject;
    if (subject == NULL) {
        unsigned stores[STORE_COUNT + 1];
        for (size_t i = 0, count = list_evidence(page->report, stores); i < count; i++)
            add_evidence_scene(page, &findings_part(page->report->findings, stores[i])->evidence,
                               stores[i]);
        bool is_whole = add_run_scene(page);
        for (size_t i = 0; !is_whole && i < page->timeline->handover_count; i++)
            add_handover_scene(page, &page->timeline->handovers[i]);
    } else if (subject->evidence != NULL) {
        add_evidence_scene(page, subject->evidence, subject->store);
    } else if (subject->handover != NULL) {
        add_handover_scene(page, subject->handover);
    } else {
        add_run_scene(page);
    }
}

static void put_drawn_before(struct json_writer *json, const struct html_report *report)
{
    unsigned stores[STORE_COUNT + 1];
    for (size_t i = 0, count = list_evidence(report, stores); i < count; i++) {
        const struct evidence_rendering *rendering =
            findings_part(report->findings, stores[i])->evidence.rendering;
        if (rendering != NULL && rendering->scene.size > 0)
            json_put_verbatim(json, NULL, buffer_bytes(&rendering->scene));
    }
    for (size_t i = 0; i < report->scene_count; i++) {
        if (report->scenes[i].size > 0)
            json_put_verbatim(json, NULL, buffer_bytes(&report->scenes[i]));
    }
}

static void put_scenes(struct json_writer *json, const struct page *page)
{
    for (size_t i = 0; i < page->scene_count; i++)
        scene_put(json, &page->scenes[i], page->report->findings);
}

static void put_data(struct buffer *out, const struct page *page)
{
    struct json_writer json = {.out = out};
    json_begin_object(&json, NULL);
    summary_put(&json, page->report);
    if (page->timeline != NULL && page->timeline->mark_count > 0)
        html_timeline_put(&json, page->timeline);
    json_begin_array(&json, "scenes");
    put_drawn_before(&json, page->report);
    put_scenes(&json, page);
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

static bool render_once(struct buffer *out, struct page *page, struct error *error)
{
    const struct html_report *report = page->report;
    choose_scenes(page);
    bool ok = report->history->kind != HISTORY_OF_TRACE || page->scene_count == 0 ||
              scenes_capture(page->scenes, page->scene_count, report->traces, error);
    for (size_t i = 0; ok && i < page->scene_count; i++) {
        if (page->scenes[i].evidence != NULL)
            scene_find_observers(&page->scenes[i], report->findings);
    }
    if (ok && page->subject == NULL) put_page(out, page);
    if (ok && page->subject != NULL) put_scenes(&(struct json_writer){.out = out}, page);
    while (page->scene_count > 0) scene_release(&page->scenes[--page->scene_count]);
    return ok;
}

static bool render(struct buffer *out, struct page *page, size_t size_max, struct error *error)
{
    for (size_t start = out->size; render_once(out, page, error); page->shrinkings++) {
        if (out->size - start < size_max || page->shrinkings == SHRINKINGS_MAX) return true;
        out->size = start;
    }
    return false;
}

bool report_html(struct buffer *out, const struct html_report *report, struct error *error)
{
    if (report->traces == NULL) {
        put_page(out, &(struct page){.report = report, .timeline = report->timeline});
        return true;
    }
    struct html_timeline timeline = {0};
    struct page page = {.report = report, .timeline = &timeline};
    bool ok = (report->history->kind != HISTORY_OF_TRACE ||
               html_timeline_survey(&timeline, report->traces, error)) &&
              render(out, &page, report->size_max, error);
    html_timeline_free(&timeline);
    return ok;
}

bool html_draw(struct buffer *scene, const struct html_report *stretch,
               const struct html_subject *subject, struct error *error)
{
    const struct limits *limits = subject->evidence != NULL   ? &evidence_limits
                                  : subject->handover != NULL ? &handover_limits
                                                              : &window_limits;
    scene->size = 0;
    return render(scene, &(struct page){.report = stretch, .subject = subject}, limits->size,
                  error);
}
