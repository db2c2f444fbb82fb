/* kv-audit */
#include "proto/support/system.h"
#include "proto/support/text.h"
#include "tracer/audit/command/internal.h"
#include "tracer/audit/follow/daemon/command.h"

#include <sched.h>
#include <signal.h>
#include <stdlib.h>

static int dispatch(struct invocation *run)
{
    switch (run->command) {
    case COMMAND_VERIFY: return command_verify(run);
    case COMMAND_EXPORT: return command_export(run);
    case COMMAND_DUMP: return command_dump(run);
    case COMMAND_AUDIT: return command_audit(run);
    }
    REQUIRE(false);
}

static int fail(struct invocation *run)
{
    progress_bar_clear(&run->bar);
    if (run->error.is_out_of_memory) out_of_memory();
    struct buffer message = {0};
    text_put_printable(&message, bytes_of_string(run->error.message));
    fprintf(stderr, PROGRAM ": %s\n", buffer_string(&message));
    buffer_free(&message);
    return EXIT_BAD_INPUT;
}

static unsigned count_processors(void)
{
    cpu_set_t set;
    return sched_getaffinity(0, sizeof set, &set) == 0 ? (unsigned)CPU_COUNT(&set) : 1;
}

static bool load(struct invocation *run)
{
    /* Threads search keys side by side. Each reserves a stack and a heap, which may be all that a
     * limit on memory had left. */
    run->check.thread_count = memory_is_limited() ? 1 : count_processors();
    progress_bar_init(&run->bar);
    run->load.progress = run->check.progress = &run->bar.progress;
    run->load.waits_for_live_trace = run->command == COMMAND_AUDIT;
    run->load.leaves_traces_unread = true;
    if (!audit_load_paths(&run->audit, run->paths, run->path_count, &run->load, &run->error))
        return false;
    return !run->has_store || run->audit.history.kind == HISTORY_OF_TRACE ||
           error_set(&run->error, "--store is for traces: a history file has no stores");
}

static int run_command(struct invocation *run)
{
    if (run->command != COMMAND_AUDIT) progress_bar_clear(&run->bar);
    int code = dispatch(run);
    if (code == EXIT_BAD_INPUT) fail(run);
    output_flush(&run->output);
    if (fflush(stdout) == 0 && !ferror(stdout)) return code;
    error_from_errno(&run->error, "write to standard output");
    return fail(run);
}

int main(int argc, char **argv)
{
    system_prepare_process();
    memory_guard_start();
    if (follow_is_asked(argc, argv)) return follow_main(argc, argv);
    signal(SIGPIPE, SIG_DFL); /* So that `kv-audit dump | head` ends at once. */
    struct invocation run = {.output.file = stdout};
    enum options_result parsed = invocation_parse(&run, argc, argv);
    if (parsed == OPTIONS_ANSWERED) return EXIT_SUCCESS;
    if (parsed != OPTIONS_RUN) return options_usage_error(PROGRAM, &run.error);
    int code = load(&run) ? run_command(&run) : fail(&run);
    audit_free(&run.audit);
    buffer_free(&run.output.text);
    return code;
}
