#include "server/node/runtime/tracing.h"

#include "proto/support/log.h"

#include <inttypes.h>

#define TURN_RECORDS_SIZE_MAX MIB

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

void tracing_record_effect(struct tracing *tracing, const struct trace_effect *effect)
{
    tracing->effect_counter = tracing->recorder.counter;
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

void tracing_cover_effects(struct tracing *tracing)
{
    /* A send to this replica itself adds no edge to happens-before. */
    struct recorder *recorder = &tracing->recorder;
    if (tracing->effect_counter == recorder->counter)
        recorder_send(recorder, recorder->process, 0, NULL);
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
