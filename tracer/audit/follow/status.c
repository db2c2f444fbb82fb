#include "tracer/audit/follow/status.h"

#include "proto/support/metrics.h"

#include <stdio.h>

#define LABEL_SIZE_MAX 32

static struct buffer refilled(struct buffer buffer, const struct buffer *contents)
{
    buffer.size = 0;
    buffer_put(&buffer, buffer_bytes(contents));
    return buffer;
}

void status_copy(struct follower_status *to, const struct follower_status *from)
{
    struct follower_status old = *to;
    *to = *from;
    to->members = refilled(old.members, &from->members);
    for (size_t i = 0; i < COUNT_OF(to->drawings); i++) {
        bool is_same = old.drawings[i].violation == from->drawings[i].violation;
        to->drawings[i].page = is_same ? old.drawings[i].page
                                       : refilled(old.drawings[i].page, &from->drawings[i].page);
    }
}

const struct buffer *status_drawing(const struct follower_status *status, uint64_t violation)
{
    for (size_t i = 0; i < COUNT_OF(status->drawings); i++) {
        const struct drawing *drawing = &status->drawings[i];
        if (drawing->violation == violation && drawing->page.size > 0) return &drawing->page;
    }
    return NULL;
}

static uint64_t lag_ms(const struct follower_status *status, uint64_t now_ms)
{
    return now_ms - min_u64(now_ms, status->current_at_ms);
}

void status_put_json(const struct follower_status *status, uint64_t now_ms, struct buffer *out)
{
    buffer_put(out, buffer_bytes(&status->members));
    struct json_writer json = {.out = out, .needs_comma = true};
    json_put_double(&json, "lag_seconds", (double)lag_ms(status, now_ms) / 1000);
    json_put_u64(&json, "lag_bytes", status->unread_size);
    json_begin_array(&json, "silent");
    for (size_t id = 1; id <= REPLICA_ID_MAX; id++)
        if (status->replicas[id] == REPLICA_SILENT) json_put_u64(&json, NULL, id);
    json_end_array(&json);
    json_put_bool(&json, "state_save_failed", status->has_failed_to_save);
    json_end_object(&json);
    buffer_put_u8(out, '\n');
}

static void put_labelled_metrics(const struct follower_status *status, struct buffer *out)
{
    char label[LABEL_SIZE_MAX];
    metrics_begin(out, "audit_verdict", "gauge", "1 for the verdict on the required level");
    for (enum verdict verdict = VERDICT_UNKNOWN; verdict <= VERDICT_VIOLATED; verdict++) {
        snprintf(label, sizeof label, "verdict=\"%s\"", verdict_name(verdict));
        metrics_put(out, "audit_verdict", label, status->verdict == verdict);
    }
    metrics_begin(out, "audit_replica_silent", "gauge", "1 while no trace comes from the replica");
    for (unsigned id = 1; id <= REPLICA_ID_MAX; id++) {
        if (status->replicas[id] == REPLICA_UNLISTED) continue;
        snprintf(label, sizeof label, "replica=\"%u\"", id);
        metrics_put(out, "audit_replica_silent", label, status->replicas[id] == REPLICA_SILENT);
    }
}

void status_put_metrics(const struct follower_status *status, uint64_t now_ms, struct buffer *out)
{
    metrics_put_gauge(out, "audit_violation", "1 until every violation is acknowledged",
                      status->raised[ALARM_VIOLATION] > 0);
    metrics_put_gauge(out, "audit_hole", "1 until every hole is filled or acknowledged",
                      status->raised[ALARM_HOLE] > 0 || status->has_open_hole);
    metrics_put_counter(out, "audit_violations_total", "Violations raised",
                        status->totals[ALARM_VIOLATION]);
    metrics_put_counter(out, "audit_holes_total", "Holes raised", status->totals[ALARM_HOLE]);
    metrics_put_counter(out, "audit_operations_total", "Operations audited",
                        status->most_operations);
    put_labelled_metrics(status, out);
    metrics_put_seconds(out, "audit_lag_seconds",
                        "The age of the newest view of the directory that is fully audited",
                        lag_ms(status, now_ms));
    metrics_put_gauge(out, "audit_lag_bytes", "Trace that waits to be audited",
                      status->unread_size);
    metrics_put_counter(out, "audit_rewinds_total", "Times that it went back for a silent replica",
                        status->rewind_count);
    metrics_put_counter(out, "audit_pruned_bytes_total", "Trace deleted", status->pruned_size);
    metrics_put_gauge(out, "audit_state_save_failed", "1 if the latest save of the state failed",
                      status->has_failed_to_save);
}

void status_free(struct follower_status *status)
{
    buffer_free(&status->members);
    for (size_t i = 0; i < COUNT_OF(status->drawings); i++) buffer_free(&status->drawings[i].page);
}
