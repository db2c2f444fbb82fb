#include "proto/support/metrics.h"

#include <inttypes.h>

#define PREFIX "lightcone_"
#define US_PER_SECOND 1000000

static const uint64_t bounds_us[DURATION_BUCKET_COUNT - 1] = {
    50,    100,    250,    500,    1000,    2500,    5000,    10000,   25000,
    50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000};

void duration_histogram_add(struct duration_histogram *histogram, uint64_t duration_us)
{
    size_t bucket = 0;
    while (bucket < COUNT_OF(bounds_us) && duration_us > bounds_us[bucket]) bucket++;
    histogram->counts[bucket]++;
    histogram->sum_us += duration_us;
}

void metrics_begin(struct buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP " PREFIX "%s %s\n# TYPE " PREFIX "%s %s\n", name, help, name, type);
}

static void put_name(struct buffer *out, const char *name, const char *suffix, const char *labels)
{
    buffer_printf(out, PREFIX "%s%s", name, suffix);
    if (labels != NULL) buffer_printf(out, "{%s}", labels);
}

void metrics_put(struct buffer *out, const char *name, const char *labels, uint64_t value)
{
    put_name(out, name, "", labels);
    buffer_printf(out, " %" PRIu64 "\n", value);
}

void metrics_put_histogram(struct buffer *out, const char *name, const char *labels,
                           const struct duration_histogram *histogram)
{
    uint64_t count = 0;
    for (size_t i = 0; i < DURATION_BUCKET_COUNT; i++) {
        count += histogram->counts[i];
        buffer_printf(out, PREFIX "%s_bucket{", name);
        if (labels != NULL) buffer_printf(out, "%s,", labels);
        if (i < COUNT_OF(bounds_us)) {
            buffer_printf(out, "le=\"%g\"", (double)bounds_us[i] / US_PER_SECOND);
        } else {
            buffer_put_string(out, "le=\"+Inf\"");
        }
        buffer_printf(out, "} %" PRIu64 "\n", count);
    }
    put_name(out, name, "_sum", labels);
    buffer_printf(out, " %" PRIu64 ".%06" PRIu64 "\n", histogram->sum_us / US_PER_SECOND,
                  histogram->sum_us % US_PER_SECOND);
    put_name(out, name, "_count", labels);
    buffer_printf(out, " %" PRIu64 "\n", count);
}

void metrics_put_gauge(struct buffer *out, const char *name, const char *help, uint64_t value)
{
    metrics_begin(out, name, "gauge", help);
    metrics_put(out, name, NULL, value);
}

void metrics_put_seconds(struct buffer *out, const char *name, const char *help, uint64_t ms)
{
    metrics_begin(out, name, "gauge", help);
    put_name(out, name, "", NULL);
    buffer_printf(out, " %" PRIu64 ".%03" PRIu64 "\n", ms / 1000, ms % 1000);
}

void metrics_put_counter(struct buffer *out, const char *name, const char *help, uint64_t value)
{
    metrics_begin(out, name, "counter", help);
    metrics_put(out, name, NULL, value);
}
