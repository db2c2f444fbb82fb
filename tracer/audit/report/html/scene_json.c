/* A scene as page/scene.js reads it. Counters, terms and versions are strings, because a
 * JavaScript number cannot hold 64 bits. */
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/explain.h"
#include "tracer/audit/report/html/scene_internal.h"
#include "tracer/audit/report/words.h"
#include "tracer/record/detail.h"

#include <inttypes.h>

#define KEYS_SHOWN_MAX 8

struct writer {
    struct json_writer *json;
    const struct scene *scene;
    const struct history *history;
    const struct findings *findings;
    struct buffer text;
    struct sequence axes; /* Those that the scene's clocks are cut down to. */
};

static void put_text(struct writer *writer, const char *name)
{
    json_put_bytes(writer->json, name, buffer_bytes(&writer->text));
    writer->text.size = 0;
}

static void put_exact(struct writer *writer, const char *name, uint64_t number)
{
    buffer_printf(&writer->text, "%" PRIu64, number);
    put_text(writer, name);
}

static void put_sequence(struct json_writer *json, const char *name, const struct sequence *items)
{
    json_begin_array(json, name);
    for (size_t i = 0; i < items->count; i++) json_put_u64(json, NULL, items->items[i]);
    json_end_array(json);
}

static void put_lanes(struct writer *writer)
{
    const struct history *history = writer->history;
    const struct sequence *clients = &writer->scene->clients;
    json_begin_array(writer->json, "lanes");
    for (uint32_t axis = 0; axis < scene_replica_count(writer->scene); axis++) {
        buffer_printf(&writer->text, "%u", history->spacetime.axes[axis].replica);
        put_text(writer, NULL);
        sequence_add(&writer->axes, axis);
    }
    for (size_t i = 0; i < clients->count; i++) {
        describe_client(&writer->text, history, &(struct operation){.client = clients->items[i]});
        put_text(writer, NULL);
        if (history->kind == HISTORY_WITH_CLOCKS) sequence_add(&writer->axes, clients->items[i]);
    }
    json_end_array(writer->json);
    if (history->kind == HISTORY_WITHOUT_CLOCKS) sequence_add(&writer->axes, 0);
    json_put_u64(writer->json, "replicas", scene_replica_count(writer->scene));
}

/* A counter for each of the scene's axes, with spaces between. 0 where there is none. */
static void put_stamps(struct writer *writer, const char *name, const struct stamp *stamps,
                       size_t count)
{
    for (size_t i = 0; i < writer->axes.count; i++) {
        size_t at = 0;
        while (at < count && stamps[at].axis != writer->axes.items[i]) at++;
        const struct axis *axis = &writer->history->spacetime.axes[writer->axes.items[i]];
        uint64_t counter = at < count ? axis_counter(axis, stamps[at].tick) : 0;
        if (i > 0) buffer_put_u8(&writer->text, ' ');
        if (counter != 0 && writer->history->kind == HISTORY_OF_TRACE) {
            words_put_counter(&writer->text, counter);
        } else {
            buffer_printf(&writer->text, "%" PRIu64, counter);
        }
    }
    put_text(writer, name);
}

static void put_event(struct writer *writer, const struct scene_event *event)
{
    struct json_writer *json = writer->json;
    json_begin_object(json, NULL);
    json_put_u64(json, "lane", event->lane);
    put_stamps(writer, "clock", event->clock.stamps, event->clock.width);
    if (event->kind != 0) {
        struct record record = {.kind = event->kind};
        if (event->kind >= RECORD_SEND) record.message = event->message;
        words_put_record(&writer->text, &record);
        put_text(writer, "text");
    }
    if (event->lane >= scene_replica_count(writer->scene)) {
        put_exact(writer, "counter", event->counter);
        if (event->kind != 0) put_stamps(writer, "firsts", event->firsts, event->first_count);
    } else if (event->kind >= RECORD_SEND && event->message.peer <= REPLICA_ID_MAX) {
        if (event->message.topics == 0) json_put_bool(json, "heartbeat", true);
        if (event->message.topics & TOPIC_ELECTION) json_put_bool(json, "election", true);
    }
    if (event->role.role == ROLE__LEADER) put_exact(writer, "leads", event->role.term);
    if (event->kind == RECORD_START) json_put_bool(json, "first", true);
    if (event->is_last) json_put_bool(json, "last", true);
    if (event->source != NONE) json_put_u64(json, "source", event->source);
    json_end_object(json);
}

static void put_key(struct writer *writer, uint32_t key)
{
    json_begin_object(writer->json, NULL);
    json_put_u64(writer->json, "id", key);
    describe_key(&writer->text, writer->history, key);
    put_text(writer, "text");
    json_end_object(writer->json);
}

static void put_keys(struct writer *writer, const struct operation *operation)
{
    struct arena arena = {0};
    const struct named_range *ranges;
    size_t count = history_ranges(writer->history, operation, &arena, &ranges);
    json_begin_array(writer->json, "keys");
    for (size_t i = 0; i < min_u64(count, KEYS_SHOWN_MAX); i++)
        put_key(writer, names_number(&writer->history->keys, ranges[i].key));
    json_end_array(writer->json);
    arena_free(&arena);
}

static void put_replicas(struct writer *writer, const struct scene_operation *shown,
                         const struct operation *operation)
{
    struct json_writer *json = writer->json;
    if (operation->responded == NONE || operation_is_of_watch(operation)) return;
    json_put_u64(json, "answerer",
                 writer->history->spacetime.moments[operation->responded].at.axis);
    json_begin_array(json, "quorum");
    for (uint32_t axis = 0; axis < scene_replica_count(writer->scene); axis++) {
        if (shown->quorum[axis]) json_put_u64(json, NULL, axis);
    }
    json_end_array(json);
}

static void put_operation(struct writer *writer, const struct scene_operation *shown)
{
    struct json_writer *json = writer->json;
    const struct history *history = writer->history;
    const struct operation *operation = &history->operations[shown->number];
    json_begin_object(json, NULL);
    json_put_u64(json, "number", writer->scene->operations_before + shown->number + 1);
    json_put_u64(json, "lane", shown->lane);
    if (shown->start != NONE) json_put_u64(json, "start", shown->start);
    if (shown->end != NONE) json_put_u64(json, "end", shown->end);
    json_put_string(json, "store", history_store_name(history, operation->store));
    json_put_u64(json, "object", scene_object_of(history, writer->findings, operation));
    json_put_string(json, "state", operation_state_name(operation));
    json_put_bool(json, "reads", operation_is_read(operation));
    put_keys(writer, operation);
    describe_request(&writer->text, history, operation);
    put_text(writer, "request");
    describe_result(&writer->text, history, operation);
    put_text(writer, "result");
    describe_location(&writer->text, history, operation);
    put_text(writer, "origin");
    if (history->has_versions && operation->state == OPERATION_COMPLETED &&
        !action_has_detail((Action)operation->action))
        put_exact(writer, "version", operation->version);
    enum level shown_level = writer->findings->stores[operation->store].linearization_level;
    if (shown_level < LEVEL_COUNT) json_put_string(json, "linearization", level_name(shown_level));
    if (shown->ordinal != 0) json_put_u64(json, "ordinal", shown->ordinal);
    const char *weaker = operation_weaker_guarantee(history, operation);
    if (weaker != NULL) json_put_string(json, "weaker", weaker);
    if (history->kind == HISTORY_OF_TRACE) put_replicas(writer, shown, operation);
    json_end_object(json);
}

static void put_links(struct writer *writer)
{
    struct json_writer *json = writer->json;
    const struct evidence *evidence = writer->scene->evidence;
    json_begin_array(json, "links");
    for (size_t i = 0; i < min_u64(evidence->link_count, writer->scene->operation_count); i++) {
        const struct link *link = &evidence->links[i];
        size_t before = evidence_label(evidence, link->before);
        size_t after = evidence_label(evidence, link->after);
        if (max_u64(before, after) > writer->scene->operation_count) continue;
        json_begin_object(json, NULL);
        json_put_u64(json, "before", before - 1);
        json_put_u64(json, "after", after - 1);
        json_put_string(json, "kind", link_kind_name(link->kind));
        json_end_object(json);
    }
    json_end_array(json);
}

static void put_evidence(struct writer *writer)
{
    struct json_writer *json = writer->json;
    const struct scene *scene = writer->scene;
    const struct evidence *evidence = scene->evidence;
    json_begin_object(json, "evidence");
    json_put_string(json, "level", level_name(evidence->level));
    json_put_u64(json, "operations", evidence->operations.count);
    json_put_u64(json, "culprits", evidence->culprit_count);
    json_put_bool(json, "minimal", evidence->is_minimal);
    explain_evidence(&writer->text, writer->history, evidence);
    put_text(writer, "why");
    json_put_string(json, "meaning", explain_meaning(writer->history, evidence->level));
    put_links(writer);
    json_begin_array(json, "observers");
    for (size_t i = 0; i < scene->observer_count; i++) {
        json_begin_object(json, NULL);
        put_sequence(json, "events", &scene->observers[i].events);
        json_put_string(json, "verdict", verdict_name(scene->observers[i].verdict));
        put_sequence(json, "order", &scene->observers[i].order);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

void scene_put(struct json_writer *json, const struct scene *scene, const struct findings *findings)
{
    struct writer writer = {
        .json = json, .scene = scene, .history = scene->history, .findings = findings};
    json_begin_object(json, NULL);
    json_put_bytes(json, "title", buffer_bytes(&scene->title));
    json_put_bool(json, "continuous", scene->is_continuous);
    json_put_u64(json, "eventsOmitted", scene->events_omitted);
    json_put_u64(json, "heartbeatsOmitted", scene->heartbeats_omitted);
    json_put_u64(json, "from", scene->first_us);
    json_put_u64(json, "to", scene->last_us);
    json_put_u64(json, "centre", scene->operations_before + scene->centre + 1);
    if (scene->term != 0) put_exact(&writer, "term", scene->term);
    put_lanes(&writer);
    json_begin_array(json, "events");
    for (size_t i = 0; i < scene->event_count; i++) put_event(&writer, &scene->events[i]);
    json_end_array(json);
    json_begin_array(json, "operations");
    for (size_t i = 0; i < scene->operation_count; i++) {
        if (!scene->operations[i].is_dropped) put_operation(&writer, &scene->operations[i]);
    }
    json_end_array(json);
    if (scene->evidence != NULL) put_evidence(&writer);
    json_end_object(json);
    sequence_free(&writer.axes);
    buffer_free(&writer.text);
}
