/* Waiting for the cluster and for signals at once. A handler only writes to a pipe. */
#include "client/cli/internal.h"
#include "client/net/event_loop.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

static int caught[2] = {-1, -1};

static void on_signal(int number)
{
    int saved_errno = errno;
    ssize_t written = write(caught[1], &(uint8_t){(uint8_t)number}, 1);
    (void)written; /* A full pipe will wake the reader anyway. */
    errno = saved_errno;
}

void catch_signals(const int *numbers)
{
    if (caught[0] < 0) REQUIRE(pipe2(caught, O_CLOEXEC | O_NONBLOCK) == 0);
    for (; *numbers != 0; numbers++) {
        /* With no SA_RESTART, a write to a stuck reader ends too. */
        struct sigaction action;
        sigaction(*numbers, NULL, &action);
        if (action.sa_handler == SIG_IGN && *numbers != SIGCHLD) continue;
        sigaction(*numbers, &(struct sigaction){.sa_handler = on_signal}, NULL);
    }
}

void catch_interrupts(void)
{
    catch_signals((const int[]){SIGINT, SIGTERM, SIGHUP, 0});
}

int wait_for_news(struct cli *cli, uint64_t until_ms)
{
    for (;;) {
        uint8_t number;
        if (read(caught[0], &number, 1) == 1) return number;
        if (lightcone_poll(cli->client, 0) > 0) return 0;
        uint64_t now_ms = monotonic_ms();
        if (now_ms >= until_ms) return 0;
        int timeout_ms = lightcone_poll_timeout(cli->client);
        uint64_t limit_ms =
            min_u64(until_ms - now_ms, timeout_ms < 0 ? INT_MAX : (uint64_t)timeout_ms);
        struct pollfd waits[] = {{caught[0], POLLIN, 0}, {lightcone_fd(cli->client), POLLIN, 0}};
        poll(waits, COUNT_OF(waits), (int)limit_ms);
    }
}
