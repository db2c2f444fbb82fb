/* The log's index, which the writer extends with each batch and the reader rebuilds at start. */
#pragma once

#include "server/storage/wal.h"

void entry_range_note(struct entry_range *range, enum log_record_kind kind, uint64_t index);

/* Makes it the last segment, with no batch yet. */
void wal_add_segment(struct wal *wal, const struct log_segment *segment);

/* Takes in the batch of `size` bytes at `wal->offset`, and moves that past it. */
void wal_index_batch(struct wal *wal, const struct entry_range *entries, uint64_t size);
