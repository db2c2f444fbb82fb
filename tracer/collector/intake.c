/* A replica resumes at the last block that the archive has, which is compared and passed over.
 *
 * There are two ways not to get that block. A replica of the first release hangs up if it has not
 * come so far, and a replica that has started again may lack it, after a power loss or a rollback
 * alike. Either makes it doubted, and its next connection resumes at the incarnation's first block.
 *
 * A Hello alone proves nothing, since it may be that of a connection which was given up long ago.
 */
#include "tracer/collector/intake.h"

#include "proto/support/log.h"
#include "proto/wire/frame.h"

#include <inttypes.h>

#define CAPACITY_KEPT (2 * FRAME_SIZE_FULL)

bool intakes_fail(struct intakes *intakes, const struct error *error)
{
    if (!intakes->failed) intakes->failure = *error;
    intakes->failed = true;
    return false;
}

static bool choose_archive(struct intake *intake, uint32_t incarnation, struct error *error)
{
    struct archive *archive;
    if (!histories_find(intake->shared->histories, intake->replica, incarnation, &archive, error))
        return intakes_fail(intake->shared, error);
    if (archive == NULL)
        return error_set(error,
                         "replica %u has had %d histories, and no more are kept: do two copies of "
                         "it run?",
                         intake->replica, HISTORIES_MAX);
    /* The next receipt covers only the new one. */
    if (intake->archive != NULL && archive != intake->archive &&
        !archive_sync(intake->archive, intake->replica, error))
        return intakes_fail(intake->shared, error);
    intake->archive = archive;
    return true;
}

bool intake_begin(struct intake *intake, struct intakes *shared, uint32_t replica,
                  uint32_t incarnation, struct trace_position *resume, struct error *error)
{
    *intake = (struct intake){.shared = shared, .replica = replica, .incarnation = incarnation};
    if (!choose_archive(intake, 0, error)) return false;
    *resume = archive_end(intake->archive, replica);
    intake->has_gone_back = incarnation < resume->incarnation;
    bool knows_first = archive_can_compare(intake->archive, replica, 0);
    intake->is_checked = !knows_first || shared->is_doubted[replica];
    if (intake->has_gone_back) {
        *resume = (struct trace_position){incarnation, 0};
    } else if (knows_first && shared->is_doubted[replica]) {
        resume->block = 0;
    } else if (archive_can_compare(intake->archive, replica, resume->block - 1)) {
        resume->block--;
    }
    shared->is_doubted[replica] = true; /* Until it uploads. */
    return true;
}

static bool note_contradiction(struct intake *intake, const char *how, struct error *error)
{
    struct intakes *shared = intake->shared;
    return histories_contradict(shared->histories, intake->archive, intake->replica, how, error) ||
           intakes_fail(shared, error);
}

/* Its next connection finds the next archive, and resumes where that one ends. */
static bool turn_away(struct intake *intake, const char *how, struct error *error)
{
    return note_contradiction(intake, how, error) &&
           error_set(error, "replica %u was copied or rolled back", intake->replica);
}

static bool pass_over(struct intake *intake, uint32_t incarnation, const struct block *block,
                      struct bytes records, struct error *error)
{
    struct trace_position end = archive_end(intake->archive, intake->replica);
    struct trace_position last = {incarnation, block->first + block->count - 1};
    if (!position_is_before(last, end)) return error_set(error, "a block overlaps another");
    if (incarnation != end.incarnation || block->count != 1 ||
        !archive_can_compare(intake->archive, intake->replica, block->first))
        return true;
    intake->is_checked = true;
    return archive_has_same(intake->archive, intake->replica, block->first, records) ||
           turn_away(intake, "it has other events under the same numbers", error);
}

/* For the first block that comes of an incarnation. */
static bool check_start(struct intake *intake, uint32_t incarnation, struct bytes records,
                        struct error *error)
{
    if (!intake->is_checked) {
        intake->shared->is_doubted[intake->replica] = true;
        return error_set(error,
                         "replica %u lacks the end of its last run, as after a power loss: it will "
                         "be asked for the beginning, to compare",
                         intake->replica);
    }
    return !archive_start_forgets(intake->archive, intake->replica, incarnation, records) ||
           note_contradiction(intake, "it has started without what it had synced", error);
}

static bool store(struct intake *intake, const Upload *upload, const struct block *block,
                  struct bytes records, struct error *error)
{
    struct intakes *shared = intake->shared;
    struct trace_position start = {upload->incarnation, block->first};
    struct trace_position end = archive_end(intake->archive, intake->replica);
    uint64_t expected = start.incarnation == end.incarnation ? end.block : 0;
    shared->block_count += block->count;
    shared->lost_block_count += start.block - expected;
    if (start.block > expected)
        log_warning("replica %u, start %u: %" PRIu64 " blocks were lost before they came here",
                    intake->replica, start.incarnation, start.block - expected);

    uint32_t format = upload->format != 0 ? upload->format : TRACE_FORMAT_FIRST;
    if (!archive_set_format(intake->archive, intake->replica, format, error) ||
        !archive_add(intake->archive, intake->replica, start, block->count, records, error))
        return intakes_fail(shared, error);
    intake->is_checked = true;
    if (intake->archive == histories_first(shared->histories))
        progress_add(shared->progress, intake->replica, records);
    return true;
}

static bool take_block(struct intake *intake, const Upload *upload, const struct block *block,
                       struct error *error)
{
    struct bytes records;
    if (!block_records(block, &intake->codec, &records))
        return error_set(error, "a block does not decompress");
    struct trace_position start = {upload->incarnation, block->first};
    struct trace_position end = archive_end(intake->archive, intake->replica);
    if (position_is_before(start, end))
        return pass_over(intake, start.incarnation, block, records, error);
    if (start.incarnation > end.incarnation &&
        !check_start(intake, start.incarnation, records, error))
        return false;
    return store(intake, upload, block, records, error);
}

static bool take_blocks(struct intake *intake, const Upload *upload, struct error *error)
{
    struct buffer *partial = &intake->partial;
    struct bytes input = bytes_of_field(upload->blocks);
    bool continues = partial->size > 0;
    if (continues) {
        if (upload->incarnation != intake->partial_incarnation)
            return error_set(error, "a block was left unfinished");
        buffer_put(partial, input);
        input = buffer_bytes(partial);
    }
    struct block block;
    while (segment_next_block(&input, &block))
        if (!take_block(intake, upload, &block, error)) return false;
    if (block_read(input, &block) == BLOCK_DAMAGED) return error_set(error, "a block is damaged");

    intake->partial_incarnation = upload->incarnation;
    if (input.size == 0) {
        buffer_reset(partial, CAPACITY_KEPT);
    } else if (!continues) {
        buffer_put(partial, input);
    } else if (input.size < partial->size) {
        buffer_drop_front(partial, partial->size - input.size);
    }
    return true;
}

bool intake_take(struct intake *intake, const Upload *upload, struct error *error)
{
    struct trace_position end = archive_end(intake->archive, intake->replica);
    intake->shared->is_doubted[intake->replica] = false;
    if (intake->has_gone_back) return turn_away(intake, "it is back at an earlier start", error);
    if (upload->is_behind && end.incarnation != 0)
        return turn_away(intake, "it has recorded less than was collected from it", error);
    if (upload->blocks.len == 0) return true;

    if (upload->incarnation > intake->incarnation)
        return error_set(error, "blocks of a start that has not happened");
    if (upload->format > TRACE_FORMAT_VERSION)
        return error_set(error, "trace format %u is newer than this collector writes: upgrade it",
                         upload->format);
    const struct archive *before = intake->archive;
    if (!choose_archive(intake, upload->incarnation, error)) return false;
    intake->is_checked |= intake->archive != before; /* That one is known to differ. */
    if (!take_blocks(intake, upload, error)) return false;
    /* Not before the start is stored, which is held against the counter of its predecessor. */
    if (archive_end(intake->archive, intake->replica).incarnation == intake->incarnation)
        archive_note_synced(intake->archive, intake->replica, upload->synced_counter);
    return true;
}

void intake_end(struct intake *intake)
{
    buffer_free(&intake->partial);
    block_codec_free(&intake->codec);
}
