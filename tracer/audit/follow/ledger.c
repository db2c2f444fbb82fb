#include "tracer/audit/follow/ledger.h"

#include "proto/schema/limits.h"

bool ledger_write(const struct ledger *ledger, struct state_writer *writer, struct error *error)
{
    struct buffer out = {0};
    buffer_put_u64(&out, ledger->id);
    buffer_put_u64(&out, ledger->cluster);
    buffer_put_varint(&out, ledger->terms.required);
    buffer_put_varint(&out, ledger->terms.store_mask);
    buffer_put_varint(&out, ledger->terms.is_strict);
    buffer_put_varint(&out, ledger->current_at_ms);
    alarms_encode(&ledger->alarms, &out);
    kept_trace_encode(&ledger->kept, &out);
    buffer_put_varint(&out, ledger->last_serial);
    buffer_put_varint(&out, ledger->checkpoint_count);
    for (size_t i = 0; i < ledger->checkpoint_count; i++) {
        const struct checkpoint *checkpoint = &ledger->checkpoints[i];
        buffer_put_varint(&out, checkpoint->serial);
        buffer_put_varint(&out, checkpoint->replica);
        buffer_put_varint(&out, checkpoint->taken_at_ms);
        buffer_put_sized(&out, buffer_bytes(&checkpoint->position));
    }
    bool ok = state_write_sized(writer, buffer_bytes(&out), error);
    buffer_free(&out);
    return ok;
}

static void decode(struct ledger *ledger, struct cursor *in)
{
    ledger->id = cursor_u64(in);
    ledger->cluster = cursor_u64(in);
    ledger->terms.required = (enum level)cursor_bounded(in, LEVEL_COUNT - 1);
    ledger->terms.store_mask = cursor_bounded(in, (1U << STORE_COUNT) - 1);
    ledger->terms.is_strict = cursor_bounded(in, 1) != 0;
    ledger->current_at_ms = cursor_varint(in);
    alarms_decode(&ledger->alarms, in);
    kept_trace_decode(&ledger->kept, in);
    ledger->last_serial = cursor_varint(in);
    ledger->checkpoint_count = cursor_bounded(in, CHECKPOINTS_MAX);
    for (size_t i = 0; i < ledger->checkpoint_count; i++) {
        struct checkpoint *checkpoint = &ledger->checkpoints[i];
        checkpoint->serial = cursor_varint(in);
        checkpoint->replica = cursor_bounded(in, REPLICA_ID_MAX);
        checkpoint->taken_at_ms = cursor_varint(in);
        buffer_put(&checkpoint->position, cursor_sized(in));
    }
}

bool ledger_read(struct ledger *ledger, struct state_reader *reader, struct error *error)
{
    struct buffer contents = {0};
    bool ok = state_read_sized(reader, &contents, error);
    if (ok) {
        struct cursor in = cursor_over(buffer_bytes(&contents));
        decode(ledger, &in);
        ok = (!in.failed && in.left == 0) || error_set(error, "it is damaged in its alarms");
    }
    buffer_free(&contents);
    return ok;
}

uint64_t ledger_acknowledge(struct ledger *ledger, const struct acknowledgement *seen)
{
    uint64_t count = 0;
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT && seen->state_id == ledger->id; kind++)
        count += alarms_acknowledge(&ledger->alarms, kind, seen->through[kind]);
    return count;
}

void ledger_drop_checkpoint(struct ledger *ledger, size_t index)
{
    REQUIRE(index < ledger->checkpoint_count);
    struct checkpoint *checkpoint = &ledger->checkpoints[index];
    buffer_free(&checkpoint->position);
    disk_close(checkpoint->file);
    ledger->checkpoint_count--;
    memmove(checkpoint, checkpoint + 1, (ledger->checkpoint_count - index) * sizeof *checkpoint);
}

void ledger_free(struct ledger *ledger)
{
    alarms_free(&ledger->alarms);
    while (ledger->checkpoint_count > 0)
        ledger_drop_checkpoint(ledger, ledger->checkpoint_count - 1);
}
