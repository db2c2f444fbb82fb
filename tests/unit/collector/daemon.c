#include "tests/unit/collector/daemon.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOG_SIZE_MAX (64 * KIB)

void daemon_init(struct daemon *daemon, const char *name)
{
    *daemon = (struct daemon){.directory = fixture_directory(name), .address = fixture_address()};
    buffer_printf(&daemon->log_path, "%s.log", daemon->directory);
}

void daemon_free(struct daemon *daemon)
{
    if (daemon->pid != 0) daemon_end(daemon, SIGKILL);
    buffer_free(&daemon->log_path);
    buffer_free(&daemon->log);
}

void daemon_start(struct daemon *daemon, const char *flag)
{
    int log = open(buffer_string(&daemon->log_path), O_WRONLY | O_CREAT | O_TRUNC, 0600);
    REQUIRE(log >= 0 && (daemon->pid = fork()) >= 0);
    if (daemon->pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        dup2(log, STDERR_FILENO);
        if (daemon->file_size_max > 0)
            setrlimit(RLIMIT_FSIZE, &(struct rlimit){daemon->file_size_max, daemon->file_size_max});
        execl(KV_COLLECTOR, KV_COLLECTOR, "--listen", daemon->address.text, "--dir",
              daemon->directory, flag, NULL);
        _exit(127);
    }
    close(log);
}

int daemon_end(struct daemon *daemon, int signal_number)
{
    int status;
    REQUIRE(daemon->pid > 0 && kill(daemon->pid, signal_number) == 0);
    REQUIRE(waitpid(daemon->pid, &status, 0) == daemon->pid);
    daemon->pid = 0;
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

bool daemon_has_logged(struct daemon *daemon, const char *text)
{
    int fd = open(buffer_string(&daemon->log_path), O_RDONLY);
    REQUIRE(fd >= 0);
    daemon->log.size = 0;
    ssize_t size = read(fd, buffer_reserve(&daemon->log, LOG_SIZE_MAX), LOG_SIZE_MAX);
    REQUIRE(size >= 0 && close(fd) == 0);
    daemon->log.size = (size_t)size;
    return strstr(buffer_string(&daemon->log), text) != NULL;
}
