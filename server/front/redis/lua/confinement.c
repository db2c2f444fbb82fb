/* The limits of the interpreter. Passing one ends the process, so no script can catch it.
 *
 * Scripts get no library that reaches the machine. Should one break out of Lua all the same, it is
 * in a process that has no secret, no file but its socket, and no system call to get another. */
#include "server/front/redis/lua/internal.h"

#include <errno.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

/* For what is allocated outside Lua: messages, and the buffers of the JSON library. */
#define PROCESS_GROWTH_MAX (4 * SCRIPT_MEMORY_MAX)

static _Noreturn void exit_out_of_memory(void)
{
    _exit(INTERPRETER_OUT_OF_MEMORY);
}

/* By growth, since a sanitizer starts with terabytes mapped. */
static void limit_address_space(void)
{
    char text[32] = "";
    FILE *file = fopen("/proc/self/statm", "r");
    if (file != NULL && fgets(text, sizeof text, file) == NULL) text[0] = '\0';
    if (file != NULL) fclose(file);
    rlim_t size = strtoul(text, NULL, 10) * (rlim_t)getpagesize() + PROCESS_GROWTH_MAX;
    setrlimit(RLIMIT_AS, &(struct rlimit){size, size});
}

#if defined(__x86_64__) || defined(__aarch64__)
#ifdef __x86_64__
#define OWN_ARCHITECTURE AUDIT_ARCH_X86_64
#else
#define OWN_ARCHITECTURE AUDIT_ARCH_AARCH64
#endif
#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define REFUSE BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM)
#define ALLOW(name)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1),                                         \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

/* A kernel without seccomp leaves Lua's own walls. */
static void limit_system_calls(void)
{
    /* clang-format off */
    static struct sock_filter filter[] = {
        LOAD(arch), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, OWN_ARCHITECTURE, 1, 0), REFUSE,
        LOAD(nr),
        ALLOW(read), ALLOW(write), ALLOW(exit_group), ALLOW(setitimer), ALLOW(clock_gettime),
        ALLOW(brk), ALLOW(mmap), ALLOW(mremap), ALLOW(munmap), ALLOW(madvise), ALLOW(futex),
        ALLOW(rt_sigprocmask), ALLOW(rt_sigreturn), ALLOW(sigaltstack),
        REFUSE,
    };
    /* clang-format on */
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(filter), filter});
}
#else
static void limit_system_calls(void)
{
}
#endif

void confine_process(void)
{
    char digest[SCRIPT_DIGEST_SIZE + 1];
    script_digest(bytes_of_string(""), digest); /* OpenSSL reads files the first time. */
    set_out_of_memory_handler(exit_out_of_memory);
    prctl(PR_SET_NAME, "kv-scripts");
    closefrom(STDERR_FILENO + 1);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    limit_address_space();
    limit_system_calls();
}

static void set_timer(int which, long duration_ms)
{
    struct itimerval timer = {.it_value = {duration_ms / 1000, duration_ms % 1000 * 1000}};
    REQUIRE(setitimer(which, &timer, NULL) == 0);
}

void limit_time(bool is_on)
{
    set_timer(ITIMER_PROF, is_on ? SCRIPT_CPU_MS_MAX : 0);
    set_timer(ITIMER_REAL, is_on ? SCRIPT_DURATION_MS_MAX : 0);
}

static void *reallocate_within_limit(void *context, void *memory, size_t old_size, size_t size)
{
    size_t *used = context;
    *used -= old_size;
    if (size == 0) {
        free(memory);
        return NULL;
    }
    if (size > SCRIPT_MEMORY_MAX - *used) exit_out_of_memory();
    *used += size;
    return reallocate(memory, size, 1);
}

lua_State *limited_state(void)
{
    static size_t used;
    REQUIRE(used == 0); /* There is one at a time. */
    return lua_newstate(reallocate_within_limit, &used);
}

const char *interpreter_describe_end(int status)
{
    int signal_number = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    int code = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
    if (signal_number == SIGPROF) return "the script computed for more than 1 second";
    if (signal_number == SIGALRM) return "the script took more than 10 seconds";
    if (code == INTERPRETER_OUT_OF_MEMORY) return "the script needed more than 64 MiB of memory";
    if (code == INTERPRETER_MESSAGE_TOO_LARGE)
        return "the script made a command or a result of more than 17 MiB";
    return "the script ran out of memory or stack, or its interpreter was killed";
}
