/* What a follower has to say, as a copy that another thread can serve while the audit works. The
 * lag is worked out when somebody asks, so it grows even if the audit hangs. */
#pragma once

#include "proto/schema/limits.h"
#include "tracer/audit/follow/alarms.h"

enum replica_state { REPLICA_UNLISTED, REPLICA_HEARD, REPLICA_SILENT };

/* All zeroes is ready to be filled. */
struct follower_status {
    struct buffer members; /* Of /verdict, from the opening brace, without those of the lag. */
    enum verdict verdict;
    uint64_t state_id;
    uint64_t operations;
    uint64_t most_operations; /* For the counter, which must not fall when the audit goes back. */
    uint64_t totals[ALARM_KIND_COUNT], raised[ALARM_KIND_COUNT];
    uint8_t replicas[REPLICA_ID_MAX + 1]; /* enum replica_state */
    uint64_t current_at_ms;               /* All that the directory held then has been judged. */
    uint64_t unread_size;
    uint64_t pruned_size, rewind_count;
    bool has_open_hole; /* One that a silent replica may yet fill, and that is no alarm so far. */
    bool has_failed_to_save;

    struct drawing {
        uint64_t violation; /* Its number, or 0. */
        struct buffer page;
    } drawings[ALARMS_LISTED_MAX];
};

/* `to` is all zeroes, or was filled before. */
void status_copy(struct follower_status *to, const struct follower_status *from);

/* NULL if there is none. */
const struct buffer *status_drawing(const struct follower_status *status, uint64_t violation);

void status_put_json(const struct follower_status *status, uint64_t now_ms, struct buffer *out);
void status_put_metrics(const struct follower_status *status, uint64_t now_ms, struct buffer *out);
void status_free(struct follower_status *status);
