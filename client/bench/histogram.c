#include "client/bench/histogram.h"

#define STEPS ((uint64_t)1 << HISTOGRAM_STEP_BITS)

void histogram_add(struct histogram *histogram, uint64_t value)
{
    unsigned shift = (unsigned)(63 - HISTOGRAM_STEP_BITS - __builtin_clzll(value | STEPS));
    histogram->buckets[shift * STEPS + (value >> shift)]++;
    histogram->count++;
    histogram->sum += value;
    histogram->max = max_u64(histogram->max, value);
}

static uint64_t top_of_bucket(uint64_t bucket)
{
    uint64_t shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return ((bucket - shift * STEPS + 1) << shift) - 1;
}

uint64_t histogram_quantile(const struct histogram *histogram, double fraction)
{
    uint64_t seen = 0;
    for (uint64_t bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++) {
        seen += histogram->buckets[bucket];
        if (seen > 0 && (double)seen >= fraction * (double)histogram->count)
            return min_u64(top_of_bucket(bucket), histogram->max);
    }
    return 0;
}
