/* Keeping track of the segments and of where each Raft entry is, and removing the oldest segment.
 *
 * Nothing on disk is ever cut off: an entry replaces those from its index on by being written
 * later. So the index in memory is a list of spans, each a run of batches in one segment with the
 * entries that still count in it. The spans are in order and do not overlap. */
#include "server/storage/wal_internal.h"

#define SPAN_SIZE_MAX (512 * KIB)

void entry_range_note(struct entry_range *range, enum log_record_kind kind, uint64_t index)
{
    if (kind == LOG_RESET) {
        *range = (struct entry_range){.resets = true};
    } else if (kind == LOG_ENTRY) {
        range->first = range->first == 0 ? index : min_u64(range->first, index);
        range->last = index;
    }
}

void wal_add_segment(struct wal *wal, const struct log_segment *segment)
{
    /* A segment that a crash left empty is replaced, under the same name, if it does not suit. */
    if (wal->segment_count > 0 &&
        wal->segments[wal->segment_count - 1].first_batch == segment->first_batch)
        wal->total_size -= wal->segments[--wal->segment_count].size;
    REQUIRE(wal->segment_count == 0 ||
            wal->segments[wal->segment_count - 1].first_batch < segment->first_batch);
    wal->segments = array_reserve(wal->segments, &wal->segment_capacity, wal->segment_count + 1,
                                  sizeof *wal->segments);
    wal->segments[wal->segment_count++] = *segment;
    wal->total_size += segment->size;
    wal->offset = log_segment_start(segment);
}

void wal_index_batch(struct wal *wal, const struct entry_range *entries, uint64_t size)
{
    REQUIRE(wal->segment_count > 0);
    REQUIRE(entries->first <= entries->last);
    const struct log_segment *segment = &wal->segments[wal->segment_count - 1];
    REQUIRE(wal->offset + size <= log_segment_end(segment));
    struct wal_span span = {entries->first, entries->last, segment->first_batch, wal->offset, size};
    wal->offset += size;
    wal->written_size += size;
    if (entries->resets) wal->span_count = 0;
    if (entries->first == 0) return;

    /* The batch replaces every entry from its first on: whole spans, then the end of one. */
    while (wal->span_count > 0 && wal->spans[wal->span_count - 1].first >= span.first)
        wal->span_count--;
    if (wal->span_count > 0) {
        struct wal_span *previous = &wal->spans[wal->span_count - 1];
        bool adjoins = previous->last + 1 >= span.first && previous->segment == span.segment;
        previous->last = min_u64(previous->last, span.first - 1);
        REQUIRE(previous->first <= previous->last);
        if (adjoins && wal->offset - previous->offset <= SPAN_SIZE_MAX) {
            previous->last = span.last;
            previous->size = wal->offset - previous->offset;
            return;
        }
    }
    wal->spans = array_reserve(wal->spans, &wal->span_capacity, wal->span_count + 1, sizeof span);
    wal->spans[wal->span_count++] = span;
}

uint64_t wal_disk_size(const struct wal *wal)
{
    return wal->total_size + wal->spare_size + wal->removal.size;
}

static size_t count_oldest_spans(const struct wal *wal)
{
    REQUIRE(wal->segment_count > 0);
    uint64_t oldest = wal->segments[0].first_batch;
    size_t count = 0;
    while (count < wal->span_count && wal->spans[count].segment == oldest) count++;
    REQUIRE(count == wal->span_count || wal->spans[count].segment > oldest);
    return count;
}

uint64_t wal_oldest_last_index(const struct wal *wal)
{
    size_t count = count_oldest_spans(wal);
    return count > 0 ? wal->spans[count - 1].last : 0;
}

bool wal_oldest_is_covered(const struct wal *wal, uint64_t batch, uint64_t index)
{
    return wal->segment_count > 1 && wal->segments[1].first_batch <= batch &&
           wal_oldest_last_index(wal) <= index;
}

uint64_t wal_forget_oldest(struct wal *wal)
{
    REQUIRE(wal->segment_count > 1); /* The last one is being written, and has the hard state. */
    uint64_t last_index = wal_oldest_last_index(wal);
    size_t gone = count_oldest_spans(wal);
    wal->span_count -= gone;
    if (gone > 0) memmove(wal->spans, wal->spans + gone, wal->span_count * sizeof *wal->spans);

    struct log_segment oldest = wal->segments[0];
    REQUIRE(wal->total_size > oldest.size);
    bool is_usual = oldest.size == log_pad(wal->segment_size, wal->disk->sector_size);
    wal->removal = (struct wal_removal){log_segment_name(oldest.first_batch), oldest.size,
                                        wal->spare_size == 0 && is_usual};
    wal->total_size -= oldest.size;
    memmove(wal->segments, wal->segments + 1, --wal->segment_count * sizeof oldest);
    return last_index;
}

/* Synced one by one, so that a power loss cannot leave a hole among the segments. */
bool wal_remove(const struct wal *wal, struct error *error)
{
    const char *name = wal->removal.name.text;
    bool is_gone = wal->removal.becomes_spare ? disk_rename(wal->disk, name, LOG_SPARE_FILE, error)
                                              : disk_remove(wal->disk, name, error);
    return is_gone && disk_sync_names(wal->disk, error);
}

void wal_removed(struct wal *wal)
{
    if (wal->removal.becomes_spare) wal->spare_size = wal->removal.size;
    wal->removal = (struct wal_removal){0};
}
