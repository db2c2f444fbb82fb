/* What a follower has raised, and how much of it an operator has acknowledged. Alarms of a kind are
 * numbered from 1, and an acknowledgement names the last that the operator saw. So it can be
 * repeated, and never ends an alarm that came later. */
#pragma once

#include "proto/support/cursor.h"
#include "proto/support/json_writer.h"
#include "tracer/audit/driver/driver.h"

#define ALARMS_LISTED_MAX 16
#define ALARMS_REMEMBERED_MAX 8192

enum alarm_kind { ALARM_VIOLATION, ALARM_HOLE, ALARM_KIND_COUNT };

struct alarm {
    uint64_t number;
    uint64_t raised_at_ms; /* By the wall clock, for display. */
    struct buffer summary;
    struct violation violation; /* All zeroes for a hole. */
};

/* All zeroes is empty. */
struct alarm_list {
    uint64_t total, acknowledged;
    struct alarm listed[ALARMS_LISTED_MAX]; /* Oldest first. */
    size_t listed_count;
    /* A ring, by number. What is audited a second time is known by these. */
    uint64_t identities[ALARMS_REMEMBERED_MAX];
};

/* All zeroes is empty. */
struct alarms {
    struct alarm_list of[ALARM_KIND_COUNT];
    /* The number of the last violation of each level, by store. STORE_COUNT is across stores. */
    uint64_t last_violation[STORE_COUNT + 1][LEVEL_COUNT];
};

static inline uint64_t alarms_raised(const struct alarms *alarms, enum alarm_kind kind)
{
    return alarms->of[kind].total - alarms->of[kind].acknowledged;
}

bool alarms_know(const struct alarms *alarms, enum alarm_kind kind, uint64_t identity);

/* Takes over the buffers of `alarm`, and numbers it. A full list keeps the first alarms that are
 * still raised, which tell the cause, and the latest. */
const struct alarm *alarms_raise(struct alarms *alarms, enum alarm_kind kind, uint64_t identity,
                                 struct alarm alarm);

/* Returns how many alarms that has ended. */
uint64_t alarms_acknowledge(struct alarms *alarms, enum alarm_kind kind, uint64_t through);

/* A sentence for the summary of a verdict that leaves alarms out. Nothing if there are none. */
void alarms_put_acknowledged(const struct alarms *alarms, struct buffer *out);

/* The members `raised`, `acknowledged` and `alarms` of the object that is open. */
void alarms_put_json(const struct alarms *alarms, struct json_writer *json);

void alarms_encode(const struct alarms *alarms, struct buffer *out);

/* Into empty `alarms`, which need freeing even if the cursor fails. */
void alarms_decode(struct alarms *alarms, struct cursor *in);
void alarms_free(struct alarms *alarms);

const char *alarm_kind_name(enum alarm_kind kind);
