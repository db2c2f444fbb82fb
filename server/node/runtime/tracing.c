#include "server/node/runtime/tracing.h"

#include "proto/schema/feature_level.h"
#include "proto/support/log.h"

#include <inttypes.h>

#define TURN_RECORDS_SIZE_MAX MIB

/* A following auditor takes a replica for silent after two seconds without a block. */
#define SIGN_OF_LIFE_INTERVAL_MS 800

bool tracing_begin(struct tracing *tracing, struct host *host, const struct tracing_start *start,
                   struct error *error)
{
    REQUIRE(tracing->host == NULL);
    uint32_t self = start->stream.replica;
    struct vector_clock clock = start->stored_clock;
    if (clock_get(&clock, self) == 0) clock_set(&clock, self, 0);
    tracing->host = host;
    recorder_init(&tracing->recorder, self, host->spool_disk != NULL);
    tracing->recorder.wall_us = start->wall_us;
    recorder_start(&tracing->recorder, start->stream.incarnation, &clock, start->is_restored);
    if (host->spool_disk == NULL) return true;
    tracing->spool = spool_open(host->spool_disk, &start->stream, start->spool_size, error);
    return tracing->spool != NULL;
}

void tracing_free(struct tracing *tracing)
{
    spool_close(tracing->spool);
    recorder_free(&tracing->recorder);
}

void tracing_set_feature_level(struct tracing *tracing, uint32_t feature_level)
{
    if (tracing->spool != NULL && feature_level >= FEATURE_LEVEL_0_2)
        spool_set_format(tracing->spool, TRACE_FORMAT_VERSION);
}

void tracing_record_effect(struct tracing *tracing, const struct trace_effect *effect)
{
    tracing->effect_counter = tracing->recorder.counter;
    tracing->effect_count++;
    recorder_effect(&tracing->recorder, effect);
}

void tracing_record_role(struct tracing *tracing, const struct trace_role *role)
{
    struct trace_role before = tracing->role;
    REQUIRE(role->term >= before.term);
    if (role->role == before.role && role->term == before.term && role->leader == before.leader)
        return;
    tracing->role = *role;
    recorder_role(&tracing->recorder, role);
    if (role->role == ROLE__LEADER) {
        log_info("leading in term %" PRIu64, role->term);
    } else if (role->leader != 0) {
        log_info("following replica %u in term %" PRIu64, role->leader, role->term);
    } else if (before.leader != 0) {
        log_info("no leader in term %" PRIu64, role->term);
    }
}

/* An event that adds no edge to happens-before. */
static void send_to_self(struct tracing *tracing)
{
    recorder_send(&tracing->recorder, tracing->recorder.process, 0, NULL);
}

void tracing_cover_effects(struct tracing *tracing)
{
    if (tracing->effect_counter == tracing->recorder.counter) send_to_self(tracing);
}

void tracing_note_sealed(struct tracing *tracing)
{
    tracing->sealed_counter = tracing->recorder.counter;
}

void tracing_note_synced(struct tracing *tracing)
{
    if (tracing->spool != NULL) spool_set_synced_counter(tracing->spool, tracing->sealed_counter);
}

void tracing_tick(struct tracing *tracing, uint64_t now_ms)
{
    if (tracing->ticked_counter == tracing->recorder.counter &&
        now_ms - tracing->ticked_event_ms >= SIGN_OF_LIFE_INTERVAL_MS) {
        send_to_self(tracing);
        tracing->signs_of_life++;
    }
    if (tracing->ticked_counter != tracing->recorder.counter) tracing->ticked_event_ms = now_ms;
    tracing->ticked_counter = tracing->recorder.counter;
    tracing_write(tracing);
}

void tracing_write(struct tracing *tracing)
{
    if (tracing->spool == NULL || tracing->recorder.records.size == 0) return;
    spool_append(tracing->spool, &tracing->recorder);
    tracing->host->operations->traced(tracing->host);
}

void tracing_write_if_full(struct tracing *tracing)
{
    if (tracing->recorder.records.size > TURN_RECORDS_SIZE_MAX) tracing_write(tracing);
}
