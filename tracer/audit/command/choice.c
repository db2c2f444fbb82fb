/* Which checker takes a trace. The in-memory one decides more, so it takes those that are sure to
 * fit in the streaming one's bound on memory. */
#include "tracer/audit/command/internal.h"
#include "tracer/audit/input/block_cursor.h"

/* Of records. In memory they can grow to 15 times their size. */
#define IN_MEMORY_SIZE_MAX (3 * MIB)
#define WARNED_SIZE (64 * MIB)

/* A file that cannot be read counts for nothing: the audit will say so. */
static bool is_larger_than(const struct trace_set *traces, uint64_t size_max)
{
    uint64_t size = 0;
    for (size_t i = 0; i < traces->count && size <= size_max; i++) {
        if (traces->files[i].is_damaged) continue;
        struct block_cursor cursor;
        block_cursor_open(&cursor, &traces->files[i], false);
        while (size <= size_max && block_cursor_load(&cursor, &(struct error){0}) &&
               cursor.has_block) {
            size += cursor.block.records_size;
            block_cursor_advance(&cursor);
        }
        block_cursor_close(&cursor);
    }
    return size > size_max;
}

const char *what_needs_whole_history(const struct invocation *run)
{
    if (run->command == COMMAND_EXPORT) return "export";
    if (run->command == COMMAND_DUMP) return "dump";
    if (run->wants_pairs) return "--pairs";
    return run->check.ignores_versions ? "--ignore-versions" : NULL;
}

bool chooses_streaming(const struct invocation *run)
{
    if (run->audit.history.kind != HISTORY_OF_TRACE || run->checker == CHECKER_IN_MEMORY ||
        what_needs_whole_history(run) != NULL)
        return false;
    return run->checker == CHECKER_STREAMING ||
           is_larger_than(&run->audit.traces, IN_MEMORY_SIZE_MAX);
}

bool load_into_memory(struct invocation *run)
{
    if (run->audit.history.kind != HISTORY_OF_TRACE) return true;
    const char *cause = what_needs_whole_history(run);
    if (cause != NULL && run->checker == CHECKER_AUTO &&
        is_larger_than(&run->audit.traces, WARNED_SIZE))
        fprintf(stderr,
                PROGRAM ": %s needs the whole trace in memory, about 110 bytes an operation\n",
                cause);
    run->load.leaves_traces_unread = false;
    bool ok = audit_load_traces(&run->audit, &run->load, &run->error);
    progress_bar_clear(&run->bar);
    return ok;
}
