#include "tests/cluster/process.h"

#include "proto/support/arena.h"
#include "proto/support/system.h"
#include "proto/support/text.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define READ_SIZE (64 * KIB)

static struct arena kept;
static const char *scratch;

uint64_t test_now_ms(void)
{
    return system_monotonic_ns() / 1000000;
}

void test_nap(void)
{
    usleep(5000);
}

static struct bytes keep(struct buffer *buffer)
{
    struct bytes copy = arena_copy(&kept, bytes_of(buffer_string(buffer), buffer->size + 1));
    buffer_free(buffer);
    return bytes_of(copy.data, copy.size - 1);
}

const char *text(const char *format, ...)
{
    struct buffer buffer = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&buffer, format, arguments);
    va_end(arguments);
    return (const char *)keep(&buffer).data;
}

struct bytes file_contents(const char *path)
{
    struct buffer buffer = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    for (ssize_t count;
         fd >= 0 && (count = read(fd, buffer_reserve(&buffer, READ_SIZE), READ_SIZE)) > 0;)
        buffer.size += (size_t)count;
    if (fd >= 0) close(fd);
    return keep(&buffer);
}

void file_write(const char *path, struct bytes contents)
{
    FILE *file = fopen(path, "we");
    cr_assert_not_null(file);
    cr_assert(contents.size == 0 || fwrite(contents.data, contents.size, 1, file) == 1);
    cr_assert_eq(fclose(file), 0);
}

void directory_copy(const char *from, const char *to)
{
    assert_exit(process_run("/bin/cp", WORDS("-a", from, to), NULL, (struct bytes){0}), 0, "");
}

static void forget_settings(void)
{
    for (size_t i = 0; environ[i] != NULL;) {
        if (strncmp(environ[i], "KV_", 3) == 0) {
            unsetenv(text("%.*s", (int)strcspn(environ[i], "="), environ[i]));
        } else {
            i++;
        }
    }
}

void scratch_open(void)
{
    scratch = fixture_directory("cluster");
    cr_assert_eq(chdir(scratch), 0);
    forget_settings();
}

void scratch_close(bool keep_files)
{
    if (keep_files) {
        fprintf(stderr, "The test's files are in %s\n", scratch);
    } else {
        fixture_remove_directories();
    }
    arena_free(&kept);
}

static void redirect(int fd, const char *path, int flags)
{
    int opened = open(path, flags | O_CLOEXEC, 0600);
    if (opened < 0 || dup2(opened, fd) < 0) _exit(126);
}

void words_append(const char *words[WORDS_MAX], const char *const *more)
{
    size_t count = 0;
    while (words[count] != NULL) count++;
    while (more != NULL && *more != NULL && count < WORDS_MAX) words[count++] = *more++;
    cr_assert_lt(count, WORDS_MAX);
    words[count] = NULL;
}

static pid_t spawn(const char *program, const char *const *words, const char *const *more,
                   const char *const files[3])
{
    const char *path = strchr(program, '/') ? program : text("%s/%s", PROGRAMS_DIR, program);
    const char *argv[WORDS_MAX] = {path};
    words_append(argv, words);
    words_append(argv, more);
    pid_t parent = getpid();
    pid_t pid = fork();
    if (pid == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent) _exit(126);
        redirect(STDIN_FILENO, files[0], O_RDONLY);
        redirect(STDOUT_FILENO, files[1], O_WRONLY | O_CREAT | O_APPEND);
        redirect(STDERR_FILENO, files[2], O_WRONLY | O_CREAT | O_APPEND);
        execv(path, (char *const *)argv);
        _exit(127);
    }
    cr_assert_gt(pid, 0);
    return pid;
}

pid_t process_start(const char *program, const char *const *words, const char *const *more,
                    const char *log)
{
    return spawn(program, words, more, WORDS("/dev/null", log, log));
}

bool process_has_exited(pid_t pid)
{
    siginfo_t info = {0};
    return waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

int process_wait(pid_t pid)
{
    AWAIT (process_has_exited(pid))
        ;
    int status;
    cr_assert_eq(waitpid(pid, &status, 0), pid);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

struct output process_run(const char *program, const char *const *words, const char *const *more,
                          struct bytes input)
{
    file_write("run.in", input);
    unlink("run.out");
    unlink("run.err");
    int code = process_wait(spawn(program, words, more, WORDS("run.in", "run.out", "run.err")));
    struct bytes out = file_contents("run.out");
    const char *err = (const char *)file_contents("run.err").data;
    assert_no_sanitizer_report(err);
    return (struct output){code, (const char *)out.data, err, out.size};
}

void assert_no_sanitizer_report(const char *log_text)
{
    cr_assert(strstr(log_text, "Sanitizer") == NULL && strstr(log_text, "runtime error") == NULL,
              "%.4000s", log_text);
}

const char *json_member(const char *json, const char *name)
{
    const char *label = text("\"%s\":", name);
    assert_contains(json, label);
    const char *value = strstr(json, label) + strlen(label);
    value += strspn(value, " \"");
    return text("%.*s", (int)strcspn(value, "\",]}\n"), value);
}

uint64_t json_number(const char *json, const char *name)
{
    uint64_t number = 0;
    cr_assert(text_parse_u64(bytes_of_string(json_member(json, name)), &number), "%s in %s", name,
              json);
    return number;
}

struct output check_exit(struct output result, int code, const char *out, const char *file,
                         int line)
{
    cr_assert(result.code == code && (out == NULL || strcmp(result.out, out) == 0),
              "%s:%d: expected exit %d and '%s', got %d and '%.4000s'; standard error: %.2000s",
              file, line, code, out != NULL ? out : "...", result.code, result.out, result.err);
    return result;
}
