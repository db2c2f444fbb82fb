/* Deadlines in a binary heap. A timer lives inside what it belongs to. All zeroes is an empty heap,
 * and a timer that is not set. */
#pragma once

#include "proto/support/base.h"

struct timer {
    uint64_t due_ms;
    size_t slot; /* In the heap, counted from 1. */
};

struct timers {
    struct timer **heap;
    size_t count, capacity;
};

void timers_free(struct timers *timers);

/* Sets it, or moves it. */
void timers_set(struct timers *timers, struct timer *timer, uint64_t due_ms);
void timers_clear(struct timers *timers, struct timer *timer);

/* UINT64_MAX if none is set. */
uint64_t timers_next_ms(const struct timers *timers);

/* Clears and returns the earliest, if its time has come. */
struct timer *timers_take_due(struct timers *timers, uint64_t now_ms);
