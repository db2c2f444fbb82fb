#include "server/daemon/script_process.h"

#include "server/front/redis/lua/interpreter.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void free_socket(uv_handle_t *socket)
{
    free(socket);
}

/* Returns the child's status. One that has closed its socket has settled that already. */
static int end_child(struct script_process *process)
{
    int status = 0;
    kill(process->pid, SIGKILL);
    while (waitpid(process->pid, &status, 0) < 0 && errno == EINTR) continue;
    uv_close((uv_handle_t *)process->socket, free_socket);
    process->socket = NULL;
    return status;
}

static void lend_buffer(uv_handle_t *socket, size_t suggested, uv_buf_t *buffer)
{
    (void)socket, (void)suggested;
    static char memory[64 * KIB];
    *buffer = uv_buf_init(memory, sizeof memory);
}

static void on_read(uv_stream_t *socket, ssize_t size, const uv_buf_t *buffer)
{
    struct script_process *process = socket->data;
    if (size > 0) redis_front_script_said(process->front, bytes_of(buffer->base, (size_t)size));
    if (size < 0)
        redis_front_script_ended(process->front, interpreter_describe_end(end_child(process)));
}

/* The environment may hold a token, so the child gets only what it needs to start. */
static char *find_library_path(void)
{
    char **at = environ;
    while (*at != NULL &&
           !bytes_start_with(bytes_of_string(*at), bytes_of_string("LD_LIBRARY_PATH=")))
        at++;
    return *at;
}

/* Not uv_spawn, which forks: copying a large replica's page tables would hold the loop. The path
 * names this very program even after an upgrade has replaced its file. Returns an errno, or 0. */
static int spawn(int socket, pid_t *pid)
{
    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, socket, STDIN_FILENO);
    posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    posix_spawn_file_actions_adddup2(&files, STDOUT_FILENO, STDERR_FILENO);

    posix_spawnattr_t attributes;
    sigset_t signals;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);

    char name[] = "kv-scripts";
    char argument[] = SCRIPT_PROCESS_ARGUMENT;
    int failure =
        posix_spawn(pid, "/proc/self/exe", &files, &attributes, (char *[]){name, argument, NULL},
                    (char *[]){find_library_path(), NULL});
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    return failure;
}

static bool start_child(struct script_process *process, struct error *error)
{
    int ends[2];
    int failure = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0 ? 0 : errno;
    if (failure == 0) {
        failure = spawn(ends[1], &process->pid);
        close(ends[1]);
        if (failure != 0) close(ends[0]);
    }
    if (failure != 0)
        return error_set(error, "cannot start the interpreter of scripts: %s", strerror(failure));
    process->socket = allocate(sizeof *process->socket);
    uv_pipe_init(process->loop, process->socket, 0);
    process->socket->data = process;
    REQUIRE(uv_pipe_open(process->socket, ends[0]) == 0);
    uv_read_start((uv_stream_t *)process->socket, lend_buffer, on_read);
    return true;
}

/* A write fails only if the child has gone, which reading finds too. */
static void on_written(uv_write_t *write, int status)
{
    (void)status;
    free(write);
}

static bool send_to_child(struct script_host *host, struct bytes bytes, struct error *error)
{
    struct script_process *process = CONTAINER_OF(host, struct script_process, host);
    if (process->socket == NULL && !start_child(process, error)) return false;
    uv_write_t *write = allocate(sizeof *write + bytes.size);
    bytes_copy_to(write + 1, bytes);
    uv_buf_t buffer = uv_buf_init((char *)(write + 1), (unsigned)bytes.size);
    if (uv_write(write, (uv_stream_t *)process->socket, &buffer, 1, on_written) != 0) free(write);
    return true;
}

static void stop_child(struct script_host *host)
{
    struct script_process *process = CONTAINER_OF(host, struct script_process, host);
    if (process->socket != NULL) end_child(process);
}

void script_process_init(struct script_process *process, uv_loop_t *loop)
{
    *process = (struct script_process){.host = {send_to_child, stop_child}, .loop = loop};
}
