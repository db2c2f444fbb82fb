#include "client/bench/crowd.h"

#include "client/bench/load.h"

#include <inttypes.h>

#define TIMEOUTS_BEFORE_GIVING_UP 3
#define LOOK_EVERY_MS 100

void crowd_wait(struct crowd *crowd, const char *what, uint64_t patient_until_ms)
{
    uint64_t patience_ms = TIMEOUTS_BEFORE_GIVING_UP * crowd->workload->config.timeout_ms;
    uint64_t progressed_ms = max_u64(monotonic_ms(), patient_until_ms);
    while (crowd->awaited > 0 && !crowd->has_failed && !*crowd->interrupted) {
        uint64_t before = crowd->awaited;
        drivers_turn(crowd->drivers, crowd->driver_count, monotonic_ms() + LOOK_EVERY_MS,
                     &crowd->awaited);
        uint64_t now_ms = monotonic_ms();
        if (crowd->awaited != before) progressed_ms = max_u64(progressed_ms, now_ms);
        if (now_ms < progressed_ms + patience_ms) continue;
        crowd->has_failed = true;
        error_set(&crowd->failure, "%" PRIu64 " %s", crowd->awaited, what);
    }
}

void crowd_fail(struct crowd *crowd, const char *what, const Reply *reply)
{
    if (!crowd->has_failed)
        error_set(&crowd->failure, "%s: %s%s%s", what, outcome_name(reply->outcome),
                  *reply->message != '\0' ? ": " : "", reply->message);
    crowd->has_failed = true;
}

void crowd_note_wrong(struct crowd *crowd, ProtobufCBinaryData key, const char *fault)
{
    if (crowd->result.wrong++ == 0)
        error_set(&crowd->first_wrong, "%.*s: %s", (int)key.len, (const char *)key.data, fault);
}
