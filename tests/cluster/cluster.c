#include "tests/cluster/cluster.h"

#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>

#define CLIENTS_MAX 16
#define LOG_TAIL_SIZE 1500

struct cluster cluster;
const char *const stores[STORE_COUNT] = {"raft", "abd", "abd-single", "quorum"};

static struct lightcone *clients[CLIENTS_MAX];
static size_t client_count;

/* The collector counts as daemon 0. */
static struct daemon *daemon_at(int id)
{
    return id == 0 ? &cluster.collector : &cluster.replicas[id];
}

const char *daemon_log(const struct daemon *daemon)
{
    return (const char *)file_contents(daemon->log).data;
}

void cluster_set_up(void)
{
    scratch_open();
}

void cluster_tear_down(void)
{
    for (int id = 0; id <= cluster.size; id++) {
        const struct daemon *daemon = daemon_at(id);
        if (daemon->pid != 0 && kill(daemon->pid, SIGKILL) == 0) waitpid(daemon->pid, NULL, 0);
        if (cluster.finished || daemon->log == NULL) continue;
        const char *log = daemon_log(daemon);
        size_t size = strlen(log);
        fprintf(stderr, "==> %s\n%s", daemon->log, log + size - min_u64(size, LOG_TAIL_SIZE));
    }
    scratch_close(!cluster.finished);
}

void cluster_set_flags(const char *const *flags)
{
    cluster.flags[0] = NULL;
    words_append(cluster.flags, flags);
}

static void plan_daemon(int id, const char *host)
{
    struct daemon *daemon = daemon_at(id);
    daemon->port = port_reserve(0);
    daemon->address = text("%s:%d", host, daemon->port);
    daemon->log = id == 0 ? "collector.log" : text("replica%d.log", id);
    if (id > 0)
        cluster.endpoints =
            id == 1 ? daemon->address : text("%s,%s", cluster.endpoints, daemon->address);
}

void cluster_plan(int size, const char *host)
{
    cluster.size = size;
    cluster.members = "";
    plan_daemon(0, host);
    for (int id = 1; id <= size; id++) {
        plan_daemon(id, host);
        cluster.members =
            text("%s%s%d=%s", cluster.members, id > 1 ? "," : "", id, cluster.replicas[id].address);
    }
}

int cluster_plan_joiner(void)
{
    cr_assert_lt(cluster.size, REPLICAS_MAX);
    plan_daemon(++cluster.size, "127.0.0.1");
    cluster.replicas[cluster.size].joins = true;
    return cluster.size;
}

void replica_start(int id)
{
    struct daemon *replica = &cluster.replicas[id];
    cr_assert_eq(replica->pid, 0);
    replica->pid =
        process_start("kv-server",
                      WORDS("--id", text("%d", id), replica->joins ? "--join" : "--cluster",
                            replica->joins ? cluster.endpoints : cluster.members, "--data-dir",
                            text("data%d", id), "--collector", cluster.collector.address),
                      cluster.flags, replica->log);
}

void collector_start_with(const char *const *flags)
{
    struct daemon *collector = &cluster.collector;
    size_t logged = strlen(daemon_log(collector));
    collector->pid =
        process_start("kv-collector", WORDS("--listen", collector->address, "--dir", "traces"),
                      flags, collector->log);
    AWAIT (strstr(daemon_log(collector) + logged, "listening on") != NULL)
        ;
}

void collector_start(void)
{
    collector_start_with(NULL);
}

void daemon_signal(const struct daemon *daemon, int number)
{
    cr_assert(daemon->pid > 0 && kill(daemon->pid, number) == 0);
}

int daemon_wait(struct daemon *daemon)
{
    int code = process_wait(daemon->pid);
    daemon->pid = 0;
    assert_no_sanitizer_report(daemon_log(daemon));
    return code;
}

static void reap(struct daemon *daemon, int expected_code)
{
    int code = daemon_wait(daemon);
    cr_assert_eq(code, expected_code, "the daemon of %s ended with %d", daemon->log, code);
}

void daemon_kill(struct daemon *daemon)
{
    daemon_signal(daemon, SIGKILL);
    reap(daemon, 128 + SIGKILL);
}

void daemon_stop(struct daemon *daemon)
{
    daemon_signal(daemon, SIGTERM);
    reap(daemon, 0);
}

static uint32_t leader_of(const struct lightcone_cluster *status, int id)
{
    for (size_t i = 0; i < status->replica_count; i++) {
        if (status->replicas[i]->id == (uint32_t)id) return status->replicas[i]->leader;
    }
    return 0;
}

static int agreed_leader(struct lightcone *client)
{
    const struct lightcone_cluster *status = lightcone_status(client);
    for (int id = 1; id <= cluster.size; id++) {
        const struct daemon *replica = &cluster.replicas[id];
        if (replica->pid == 0) continue;
        cr_assert_not(process_has_exited(replica->pid), "replica %d has exited", id);
        if (status->leader == 0 || leader_of(status, id) != status->leader) return 0;
    }
    return (int)status->leader;
}

int cluster_await_leader(void)
{
    struct lightcone *client = client_open(EVERY_REPLICA);
    int leader;
    AWAIT ((leader = agreed_leader(client)) != 0)
        ;
    lightcone_close(clients[--client_count]);
    return leader;
}

int cluster_start_all(void)
{
    if (cluster.collector.pid == 0) collector_start();
    for (int id = 1; id <= cluster.size; id++) {
        if (cluster.replicas[id].pid == 0 && !cluster.replicas[id].retired) replica_start(id);
    }
    return cluster_await_leader();
}

int cluster_start(int size)
{
    cluster_plan(size, "127.0.0.1");
    return cluster_start_all();
}

static const char *endpoints_of(int id)
{
    return id == EVERY_REPLICA ? cluster.endpoints : cluster.replicas[id].address;
}

struct output cli_with_input(int id, struct bytes input, const char *const *words)
{
    return process_run("kv-cli", WORDS("--endpoints", endpoints_of(id), "--timeout", PATIENCE_TEXT),
                       words, input);
}

const char *status_of(int id, const char *name)
{
    return json_member(cli(id, "status", "--json").out, name);
}

struct lightcone *client_open(int id)
{
    struct lightcone_options options = lightcone_options_for(endpoints_of(id));
    options.timeout_ms = PATIENCE_MS * 2 / 3;
    cr_assert_lt(client_count, CLIENTS_MAX);
    clients[client_count] = lightcone_open(&options, NULL, 0);
    cr_assert_not_null(clients[client_count]);
    return clients[client_count++];
}

void clients_close(void)
{
    while (client_count > 0) lightcone_close(clients[--client_count]);
}

void cluster_stop(void)
{
    clients_close();
    for (int id = 1; id <= cluster.size; id++) {
        if (cluster.replicas[id].pid != 0) daemon_signal(&cluster.replicas[id], SIGTERM);
    }
    for (int id = 1; id <= cluster.size; id++) {
        if (cluster.replicas[id].pid != 0) reap(&cluster.replicas[id], 0);
    }
    if (cluster.collector.pid != 0) daemon_stop(&cluster.collector);
}

void cluster_finish(void)
{
    cluster_stop();
    cluster.finished = true;
}

struct output audit_of(const char *path)
{
    return process_run("kv-audit", WORDS("--json", path), NULL, (struct bytes){0});
}

const char *cluster_audit(uint64_t operations_min)
{
    cluster_start_all();
    cluster_stop();
    const char *spools[REPLICAS_MAX + 1] = {NULL};
    for (int id = 1, count = 0; id <= cluster.size; id++) {
        if (cluster.replicas[id].retired) spools[count++] = text("data%d", id);
    }
    struct output audit =
        process_run("kv-audit", WORDS("--json", "traces"), spools, (struct bytes){0});
    const char *verdict = assert_exit(audit, 0, NULL).out;
    cr_assert_str_eq(json_member(verdict, "r3"), "holds");
    cr_assert_geq(json_number(verdict, "operations"), operations_min, "%s", verdict);
    cluster.finished = true;
    return verdict;
}

struct output server_fails(const char *const *words)
{
    struct output run = process_run("kv-server", words, NULL, (struct bytes){0});
    cr_assert(run.code == 1 || run.code == 2, "exit %d: %s", run.code, run.err);
    return run;
}
