#include "tests/cluster/fronts.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

int redis_ports[REPLICAS_MAX + 1], http_ports[REPLICAS_MAX + 1];

void fronts_plan(int size)
{
    cluster_plan(size, "127.0.0.1");
    for (int id = 0; id <= size; id++) {
        redis_ports[id] = port_reserve(0);
        http_ports[id] = port_reserve(0);
    }
}

static const char *loopback(int port)
{
    return text("127.0.0.1:%d", port);
}

void fronts_start_collector(const char *const *flags)
{
    const char *all[WORDS_MAX] = {"--http-listen", loopback(http_ports[0])};
    words_append(all, flags);
    collector_start_with(all);
}

void fronts_start_replica(int id, const char *const *flags)
{
    const char *all[WORDS_MAX] = {"--resp-listen",      loopback(redis_ports[id]),
                                  "--http-listen",      loopback(http_ports[id]),
                                  "--election-timeout", "3s"};
    words_append(all, flags);
    cluster_set_flags(all);
    replica_start(id);
    cluster_set_flags(NULL);
}

int fronts_start(int size, const char *const *flags)
{
    fronts_plan(size);
    fronts_start_collector(NULL);
    for (int id = 1; id <= size; id++) fronts_start_replica(id, flags);
    return cluster_await_leader();
}

const char *tool_path(const char *name)
{
    const char *path = text("/usr/bin/%s", name);
    if (access(path, X_OK) == 0) return path;
    cluster_finish();
    cr_skip_test("%s is not installed", path);
    return NULL;
}

FILE *redis_connect(int port)
{
    AWAIT (port_is_listening(port))
        ;
    return fdopen(socket_connect(port), "r");
}

void redis_send(FILE *redis, const char *commands)
{
    socket_send(fileno(redis), bytes_of_string(commands));
}

static bool receive_value(FILE *redis, struct buffer *out)
{
    char line[1024];
    if (fgets(line, sizeof line, redis) == NULL) return false;
    buffer_put_string(out, line);
    long count = strtol(line + 1, NULL, 10);
    if ((line[0] == '$' || line[0] == '=') && count >= 0)
        return fread(buffer_extend(out, (size_t)count + 2), (size_t)count + 2, 1, redis) == 1;
    if (line[0] == '%') count *= 2;
    for (long i = 0; (line[0] == '*' || line[0] == '%') && i < count; i++) {
        if (!receive_value(redis, out)) return false;
    }
    return true;
}

const char *redis_receive(FILE *redis)
{
    struct buffer reply = {0};
    errno = 0;
    bool is_whole = receive_value(redis, &reply);
    cr_assert(is_whole || (reply.size == 0 && errno != EAGAIN), "no whole reply came");
    const char *kept = text("%s", buffer_string(&reply));
    buffer_free(&reply);
    return kept;
}

const char *redis_ask(FILE *redis, const char *command)
{
    redis_send(redis, text("%s\r\n", command));
    return redis_receive(redis);
}

const char *http_ask(int id, const char *request)
{
    AWAIT (port_is_listening(http_ports[id]))
        ;
    int fd = socket_connect(http_ports[id]);
    socket_send(fd, bytes_of_string(request));
    struct buffer response = {0};
    for (ssize_t count; (count = read(fd, buffer_reserve(&response, KIB), KIB)) > 0;)
        response.size += (size_t)count;
    close(fd);
    const char *kept = text("%s", buffer_string(&response));
    buffer_free(&response);
    return kept;
}

const char *http_get(int id, const char *path)
{
    return http_ask(id, text("GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", path));
}

int http_status(const char *response)
{
    cr_assert(strncmp(response, "HTTP/1.1 ", 9) == 0, "'%s' is not HTTP", response);
    return (int)strtol(response + 9, NULL, 10);
}

const char *http_body(const char *response)
{
    assert_contains(response, "\r\n\r\n");
    return strstr(response, "\r\n\r\n") + 4;
}

uint64_t metric_in(const char *page, const char *sample)
{
    const char *label = text("\nlightcone_%s ", sample);
    const char *line = strstr(page, label);
    cr_assert_not_null(line, "there is no metric %s", sample);
    return strtoull(line + strlen(label), NULL, 10);
}

uint64_t metric_of(int id, const char *sample)
{
    return metric_in(http_get(id, "/metrics"), sample);
}
