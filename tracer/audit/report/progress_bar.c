#include "tracer/audit/report/progress_bar.h"

#include "proto/support/system.h"

#include <stdio.h>
#include <unistd.h>

#define QUIET_NS 400000000
#define REDRAW_NS 100000000
#define BAR_WIDTH 30

static void show(void *context, const char *task, uint64_t done, uint64_t total)
{
    struct progress_bar *bar = context;
    uint64_t now_ns = system_monotonic_ns();
    /* A task that cannot be measured reports only once, so it is never skipped. */
    if (now_ns < bar->next_ns && !(bar->is_shown && total == 0)) return;
    bar->next_ns = now_ns + REDRAW_NS;
    bar->is_shown = true;
    fprintf(stderr, "\r\033[K%s", task);
    if (total == 0) return;
    double share = (double)min_u64(done, total) / (double)total;
    fputs(" [", stderr);
    for (int i = 0; i < BAR_WIDTH; i++) fputc(i < share * BAR_WIDTH ? '#' : '.', stderr);
    fprintf(stderr, "] %.0f%%", 100 * share);
}

void progress_bar_init(struct progress_bar *bar)
{
    *bar = (struct progress_bar){.next_ns = system_monotonic_ns() + QUIET_NS};
    if (isatty(STDERR_FILENO)) bar->progress = (struct progress){bar, show};
}

void progress_bar_clear(struct progress_bar *bar)
{
    if (bar->is_shown) fputs("\r\033[K", stderr);
    bar->is_shown = false;
}
