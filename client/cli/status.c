/* The commands that show the replicas. */
#include "client/cli/findings.h"
#include "client/cli/internal.h"
#include "proto/support/text.h"

#include <inttypes.h>
#include <stdio.h>

static const char *role_of(const struct lightcone_replica *replica)
{
    if (!replica->reachable) return "unreachable";
    if (replica->learner) return "learner";
    switch (replica->role) {
    case LIGHTCONE_LEADER: return "leader";
    case LIGHTCONE_CANDIDATE: return "candidate";
    case LIGHTCONE_FOLLOWER: break;
    }
    return "follower"; /* Also for a role from a later release. */
}

static void put_id(struct json_writer *json, const char *name, uint32_t id)
{
    if (id == 0) {
        json_put_null(json, name);
    } else {
        json_put_u64(json, name, id);
    }
}

static void put_hex(struct json_writer *json, const char *name, uint64_t number)
{
    char digits[sizeof "0123456789abcdef"];
    snprintf(digits, sizeof digits, "%016" PRIx64, number);
    json_put_string(json, name, digits);
}

static void put_replica(struct json_writer *json, const struct lightcone_replica *replica)
{
    json_begin_object(json, NULL);
    put_id(json, "id", replica->id);
    json_put_string(json, "address", replica->address);
    json_put_bool(json, "reachable", replica->reachable);
    json_put_string(json, "role", role_of(replica));
    json_put_bool(json, "voter", replica->member && !replica->learner);
    if (replica->hashed_index != 0) {
        json_put_u64(json, "hashed_index", replica->hashed_index);
        put_hex(json, "hash", replica->hash);
    }
    if (replica->reachable) {
        json_put_u64(json, "term", replica->term);
        put_id(json, "follows", replica->leader);
        json_put_u64(json, "committed", replica->committed);
        json_put_u64(json, "applied", replica->applied);
        json_put_u64(json, "data_size", replica->data_size);
        json_put_bool(json, "tracing", replica->tracing);
        json_put_u64(json, "trace_backlog", replica->trace_backlog);
        json_put_string(json, "version", replica->version);
    } else {
        json_put_string(json, "problem", replica->problem);
        json_put_bool(json, "foreign", replica->foreign);
    }
    if (replica->reports_health) {
        json_put_bool(json, "disk_low", replica->disk_low);
        json_put_bool(json, "disk_full", replica->disk_full);
        json_put_u64(json, "disk_room", replica->disk_room);
        json_begin_array(json, "diverged");
        for (size_t i = 0; i < replica->diverged_count; i++)
            json_put_u64(json, NULL, replica->diverged[i]);
        json_end_array(json);
    }
    json_end_object(json);
}

/* Leaves the object open. */
static void print_json(struct json_writer *json, const struct lightcone_cluster *cluster)
{
    json_begin_object(json, NULL);
    put_id(json, "leader", cluster->leader);
    if (cluster->id == 0) {
        json_put_null(json, "cluster_id");
    } else {
        put_hex(json, "cluster_id", cluster->id);
        put_id(json, "writer", cluster->writer);
        json_put_bool(json, "settled", cluster->settled);
        json_put_u64(json, "epoch", cluster->epoch);
        json_put_u64(json, "feature_level", cluster->feature_level);
        json_put_bool(json, "quorum", cluster->has_quorum);
        json_begin_array(json, "missing");
        for (size_t i = 0; i < cluster->replica_count; i++) {
            if (replica_is_missing(cluster->replicas[i]))
                json_put_u64(json, NULL, cluster->replicas[i]->id);
        }
        json_end_array(json);
    }
    json_begin_array(json, "replicas");
    for (size_t i = 0; i < cluster->replica_count; i++) put_replica(json, cluster->replicas[i]);
    json_end_array(json);
}

static void put_size(struct buffer *out, int width, uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    size_t unit = 0;
    double amount = (double)bytes;
    for (; amount >= 1024 && unit + 1 < COUNT_OF(units); unit++) amount /= 1024;
    buffer_printf(out, "  %*.*f%s", width - (int)strlen(units[unit]), unit > 0, amount,
                  units[unit]);
}

static void print_row(struct buffer *out, const struct lightcone_replica *replica, int width)
{
    struct buffer row = {0};
    if (replica->id == 0) {
        buffer_put_string(&row, "?  ");
    } else {
        buffer_printf(&row, "%-3" PRIu32, replica->id);
    }
    buffer_printf(&row, "  %-*s  %-11s", width, replica->address, role_of(replica));
    if (replica->reachable) {
        buffer_printf(&row, "  %5" PRIu64 "  %10" PRIu64 "  %10" PRIu64, replica->term,
                      replica->committed, replica->applied);
        put_size(&row, 9, replica->data_size);
        if (replica->tracing) {
            put_size(&row, 13, replica->trace_backlog);
        } else {
            buffer_printf(&row, "  %13s", "tracing off");
        }
        buffer_printf(&row, "  %s", replica->version);
    } else {
        buffer_printf(&row, "  %s", replica->problem);
    }
    text_put_printable(out, buffer_bytes(&row));
    buffer_put_u8(out, '\n');
    buffer_free(&row);
}

static int address_width(const struct lightcone_cluster *cluster)
{
    size_t width = strlen("ADDRESS");
    for (size_t i = 0; i < cluster->replica_count; i++)
        width = max_u64(width, strlen(cluster->replicas[i]->address));
    return (int)width;
}

static void print_findings(struct buffer *out, const struct lightcone_cluster *cluster)
{
    struct finding lines[3] = {0};
    if (cluster->id != 0) findings_of_quorum(&lines[0], cluster);
    findings_of_missing(&lines[0], cluster);
    findings_of_differences(&lines[1], cluster);
    findings_of_space(&lines[2], cluster);
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        text_put_printable(out, buffer_bytes(&lines[i].text));
        if (lines[i].text.size > 0) buffer_put_u8(out, '\n');
        buffer_free(&lines[i].text);
    }
}

static void print_table(struct buffer *out, const struct lightcone_cluster *cluster)
{
    int width = address_width(cluster);
    buffer_printf(out, "%-3s  %-*s  %-11s  %5s  %10s  %10s  %9s  %13s  %s\n", "ID", width,
                  "ADDRESS", "ROLE", "TERM", "COMMITTED", "APPLIED", "DATA", "TRACE BACKLOG",
                  "VERSION");
    for (size_t i = 0; i < cluster->replica_count; i++) print_row(out, cluster->replicas[i], width);
    if (cluster->id != 0)
        buffer_printf(out,
                      "\nCluster %016" PRIx64 ". Feature level %" PRIu32 ". Replica %" PRIu32
                      " writes abd-single.%s\n",
                      cluster->id, cluster->feature_level, cluster->writer,
                      cluster->settled ? "" : " A change of voters is still settling.");
    print_findings(out, cluster);
    for (size_t i = 0; i < cluster->replica_count; i++) {
        const struct lightcone_replica *replica = cluster->replicas[i];
        if (replica->hashed_index != 0)
            buffer_printf(out,
                          "Replica %" PRIu32 " has hash %016" PRIx64 " at log index %" PRIu64 ".\n",
                          replica->id, replica->hash, replica->hashed_index);
    }
}

static void print_members(struct buffer *out, const struct lightcone_cluster *cluster)
{
    if (cluster->id == 0) return;
    int width = address_width(cluster);
    buffer_printf(out, "%-3s  %-*s  %s\n", "ID", width, "ADDRESS", "PART");
    for (size_t i = 0; i < cluster->replica_count && cluster->replicas[i]->member; i++) {
        const struct lightcone_replica *member = cluster->replicas[i];
        struct buffer row = {0};
        buffer_printf(&row, "%-3" PRIu32 "  %-*s  %s%s%s", member->id, width, member->address,
                      member->learner ? "learner" : "voter",
                      member->id == cluster->leader ? ", leader" : "",
                      member->id == cluster->writer ? ", writes abd-single" : "");
        text_put_printable(out, buffer_bytes(&row));
        buffer_put_u8(out, '\n');
        buffer_free(&row);
    }
}

typedef void table_printer(struct buffer *out, const struct lightcone_cluster *cluster);

static enum exit_code show(struct cli *cli, table_printer *print)
{
    struct lightcone_result result = {.outcome = LIGHTCONE_OK};
    struct error problem;
    const struct lightcone_cluster *cluster;
    if (cli->flags.verify) {
        result = *lightcone_verify(cli->client, &cluster);
    } else {
        cluster = lightcone_status(cli->client);
    }
    if (cluster->id == 0) {
        error_set(&problem, "no replica gave its status; %s: %s", cluster->replicas[0]->address,
                  cluster->replicas[0]->problem);
        result =
            (struct lightcone_result){.outcome = LIGHTCONE_UNAVAILABLE, .message = problem.message};
    } else if (*cluster->conflict != '\0') {
        error_set(&problem, "the endpoints are of different clusters; %s", cluster->conflict);
        result =
            (struct lightcone_result){.outcome = LIGHTCONE_INVALID, .message = problem.message};
    }
    if (cli->flags.json) {
        print_json(&cli->json, cluster);
    } else {
        print(&cli->out, cluster);
        if (cli->flags.verify && result.outcome == LIGHTCONE_OK)
            buffer_put_string(&cli->out, "Every replica's raft store is the same.\n");
    }
    return output_cluster_outcome(cli, &result, false);
}

enum exit_code command_status(struct cli *cli, char **arguments)
{
    (void)arguments;
    return show(cli, print_table);
}

enum exit_code command_member_list(struct cli *cli, char **arguments)
{
    (void)arguments;
    return show(cli, print_members);
}
