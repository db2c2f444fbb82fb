#include "client/library/sigpipe.h"

#include <signal.h>
#include <stddef.h>

static sigset_t only_sigpipe(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGPIPE);
    return set;
}

struct sigpipe_guard sigpipe_hold(void)
{
    sigset_t set = only_sigpipe();
    sigset_t before;
    pthread_sigmask(SIG_BLOCK, &set, &before);
    struct sigpipe_guard guard = {.was_blocked = sigismember(&before, SIGPIPE) == 1};
    guard.was_pending =
        guard.was_blocked && sigpending(&set) == 0 && sigismember(&set, SIGPIPE) == 1;
    return guard;
}

void sigpipe_release(struct sigpipe_guard guard, bool may_be_ours)
{
    sigset_t set = only_sigpipe();
    if (may_be_ours && !guard.was_pending) sigtimedwait(&set, NULL, &(struct timespec){0});
    if (!guard.was_blocked) pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}
