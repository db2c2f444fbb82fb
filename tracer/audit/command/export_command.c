/* The commands that print a history or its events, and judge nothing. */
#include "tracer/audit/command/internal.h"
#include "tracer/audit/report/export.h"

static void warn_of_loss(const struct history *history)
{
    for (size_t i = 0; i < history->diagnostics.count; i++)
        fprintf(stderr, PROGRAM ": %s\n", history->diagnostics.items[i].text);
}

int command_export(struct invocation *run)
{
    const struct history *history = &run->audit.history;
    if (!load_into_memory(run)) return EXIT_BAD_INPUT;
    size_t left_out = 0;
    bool ok = run->format == EXPORT_SHIVIZ
                  ? export_shiviz(&run->output, history, &run->audit.traces, &run->error)
                  : export_operations(&run->output, history, (enum export_format)run->format,
                                      run->check.store_mask, &left_out, &run->error);
    warn_of_loss(history);
    if (left_out > 0)
        fprintf(stderr, PROGRAM ": left out %zu operations that the format cannot express\n",
                left_out);
    return ok ? EXIT_HOLDS : EXIT_BAD_INPUT;
}

int command_dump(struct invocation *run)
{
    if (!load_into_memory(run)) return EXIT_BAD_INPUT;
    bool ok = dump_events(&run->output, &run->audit.history, &run->audit.traces, &run->error);
    warn_of_loss(&run->audit.history);
    return ok ? EXIT_HOLDS : EXIT_BAD_INPUT;
}
