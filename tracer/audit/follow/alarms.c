#include "tracer/audit/follow/alarms.h"

#include <inttypes.h>

static size_t remembered_count(const struct alarm_list *list)
{
    return min_u64(list->total, ALARMS_REMEMBERED_MAX);
}

bool alarms_know(const struct alarms *alarms, enum alarm_kind kind, uint64_t identity)
{
    const struct alarm_list *list = &alarms->of[kind];
    for (size_t i = 0; i < remembered_count(list); i++)
        if (list->identities[i] == identity) return true;
    return false;
}

static void alarm_free(struct alarm *alarm)
{
    buffer_free(&alarm->summary);
    violation_free(&alarm->violation);
}

static void make_room(struct alarm_list *list)
{
    size_t index = list->listed[0].number <= list->acknowledged ? 0 : ALARMS_LISTED_MAX / 2;
    alarm_free(&list->listed[index]);
    list->listed_count--;
    memmove(&list->listed[index], &list->listed[index + 1],
            (list->listed_count - index) * sizeof *list->listed);
}

const struct alarm *alarms_raise(struct alarms *alarms, enum alarm_kind kind, uint64_t identity,
                                 struct alarm alarm)
{
    struct alarm_list *list = &alarms->of[kind];
    if (list->listed_count == ALARMS_LISTED_MAX) make_room(list);
    list->identities[list->total % ALARMS_REMEMBERED_MAX] = identity;
    alarm.number = ++list->total;
    if (kind == ALARM_VIOLATION) {
        for (enum level level = alarm.violation.level; level < LEVEL_COUNT; level++)
            alarms->last_violation[alarm.violation.store][level] = alarm.number;
    }
    list->listed[list->listed_count] = alarm;
    return &list->listed[list->listed_count++];
}

uint64_t alarms_acknowledge(struct alarms *alarms, enum alarm_kind kind, uint64_t through)
{
    struct alarm_list *list = &alarms->of[kind];
    uint64_t before = list->acknowledged;
    list->acknowledged = max_u64(before, min_u64(through, list->total));
    return list->acknowledged - before;
}

void alarms_put_acknowledged(const struct alarms *alarms, struct buffer *out)
{
    bool has_any = false;
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT; kind++) {
        uint64_t count = alarms->of[kind].acknowledged;
        if (count == 0) continue;
        buffer_printf(out, "%s %" PRIu64 " %s%s", has_any ? " and" : "This leaves out", count,
                      alarm_kind_name(kind), count == 1 ? "" : "s");
        has_any = true;
    }
    if (has_any) buffer_put_string(out, " that an operator has acknowledged.");
}

static void put_alarm(struct json_writer *json, enum alarm_kind kind, const struct alarm *alarm,
                      bool is_acknowledged)
{
    json_begin_object(json, NULL);
    json_put_string(json, "kind", alarm_kind_name(kind));
    json_put_u64(json, "number", alarm->number);
    json_put_bool(json, "acknowledged", is_acknowledged);
    json_put_u64(json, "raised_at_ms", alarm->raised_at_ms);
    json_put_bytes(json, "summary", buffer_bytes(&alarm->summary));
    const struct violation *violation = &alarm->violation;
    if (kind == ALARM_VIOLATION) {
        json_put_string(json, "level", level_name(violation->level));
        if (violation->store < STORE_COUNT)
            json_put_string(json, "store", store_name((Store)violation->store));
    }
    if (violation->rendering.json.size > 0)
        json_put_verbatim(json, "evidence", buffer_bytes(&violation->rendering.json));
    json_end_object(json);
}

void alarms_put_json(const struct alarms *alarms, struct json_writer *json)
{
    json_begin_object(json, "raised");
    json_put_u64(json, "violations", alarms_raised(alarms, ALARM_VIOLATION));
    json_put_u64(json, "holes", alarms_raised(alarms, ALARM_HOLE));
    json_end_object(json);
    json_begin_object(json, "acknowledged");
    json_put_u64(json, "violations", alarms->of[ALARM_VIOLATION].acknowledged);
    json_put_u64(json, "holes", alarms->of[ALARM_HOLE].acknowledged);
    json_end_object(json);
    json_begin_array(json, "alarms");
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT; kind++) {
        const struct alarm_list *list = &alarms->of[kind];
        for (size_t i = 0; i < list->listed_count; i++)
            put_alarm(json, kind, &list->listed[i], list->listed[i].number <= list->acknowledged);
    }
    json_end_array(json);
}

static void encode_list(const struct alarm_list *list, enum alarm_kind kind, struct buffer *out)
{
    buffer_put_varint(out, list->total);
    buffer_put_varint(out, list->acknowledged);
    for (size_t i = 0; i < remembered_count(list); i++) buffer_put_u64(out, list->identities[i]);
    buffer_put_varint(out, list->listed_count);
    for (size_t i = 0; i < list->listed_count; i++) {
        const struct alarm *alarm = &list->listed[i];
        buffer_put_varint(out, alarm->number);
        buffer_put_varint(out, alarm->raised_at_ms);
        buffer_put_sized(out, buffer_bytes(&alarm->summary));
        if (kind == ALARM_VIOLATION) violation_save(&alarm->violation, out);
    }
}

static void decode_list(struct alarm_list *list, enum alarm_kind kind, struct cursor *in)
{
    list->total = cursor_varint(in);
    list->acknowledged = cursor_varint(in);
    if (list->acknowledged > list->total) cursor_fail(in);
    for (size_t i = 0; i < remembered_count(list); i++) list->identities[i] = cursor_u64(in);
    list->listed_count = cursor_bounded(in, ALARMS_LISTED_MAX);
    for (size_t i = 0; i < list->listed_count; i++) {
        struct alarm *alarm = &list->listed[i];
        alarm->number = cursor_varint(in);
        alarm->raised_at_ms = cursor_varint(in);
        buffer_put(&alarm->summary, cursor_sized(in));
        if (kind == ALARM_VIOLATION) violation_restore(&alarm->violation, in);
    }
}

void alarms_encode(const struct alarms *alarms, struct buffer *out)
{
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT; kind++)
        encode_list(&alarms->of[kind], kind, out);
    for (size_t store = 0; store <= STORE_COUNT; store++)
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
            buffer_put_varint(out, alarms->last_violation[store][level]);
}

void alarms_decode(struct alarms *alarms, struct cursor *in)
{
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT; kind++)
        decode_list(&alarms->of[kind], kind, in);
    for (size_t store = 0; store <= STORE_COUNT; store++)
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
            alarms->last_violation[store][level] = cursor_varint(in);
}

void alarms_free(struct alarms *alarms)
{
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT; kind++) {
        struct alarm_list *list = &alarms->of[kind];
        while (list->listed_count > 0) alarm_free(&list->listed[--list->listed_count]);
    }
}

const char *alarm_kind_name(enum alarm_kind kind)
{
    return kind == ALARM_VIOLATION ? "violation" : "hole";
}
