/* INFO, CONFIG GET and TIME: what clients and tools ask about the server. */
#include "server/front/redis/internal.h"
#include "server/front/redis/resp/glob.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#define SETTING_PATTERN_SIZE_MAX 64

static void put_server(const struct node *node, struct buffer *out)
{
    (void)node;
    buffer_put_string(out, "# Server\r\nredis_version:" REDIS_VERSION "\r\n"
                           "redis_mode:standalone\r\nserver_name:lightcone\r\n"
                           "lightcone_version:" LIGHTCONE_VERSION "\r\n");
}

static void put_clients(const struct node *node, struct buffer *out)
{
    buffer_printf(out, "# Clients\r\nconnected_clients:%zu\r\nmaxclients:%" PRIu64 "\r\n",
                  admission_stats(node_transport(node))->client_count,
                  node_status(node).clients_max);
}

static void put_persistence(const struct node *node, struct buffer *out)
{
    buffer_printf(out, "# Persistence\r\nloading:%d\r\naof_enabled:1\r\n",
                  !node_status(node).is_formed);
}

/* Every replica takes writes, which is what clients mean by a master. */
static void put_replication(const struct node *node, struct buffer *out)
{
    (void)node;
    buffer_put_string(out, "# Replication\r\nrole:master\r\nconnected_slaves:0\r\n");
}

static void put_cluster(const struct node *node, struct buffer *out)
{
    (void)node;
    buffer_put_string(out, "# Cluster\r\ncluster_enabled:0\r\n");
}

static void put_lightcone(const struct node *node, struct buffer *out)
{
    static const char *const roles[] = {"follower", "candidate", "leader"};
    struct node_status status = node_status(node);
    buffer_printf(out,
                  "# Lightcone\r\nreplica_id:%u\r\nraft_role:%s\r\nraft_leader:%u\r\n"
                  "raft_term:%" PRIu64 "\r\nraft_committed:%" PRIu64 "\r\nraft_applied:%" PRIu64
                  "\r\n",
                  status.id, roles[status.role], status.leader, status.term, status.commit_index,
                  status.last_applied);
}

static bool wants_section(const struct call *call, const char *name)
{
    for (size_t i = 1; i < call->word_count; i++) {
        struct bytes word = call->words[i];
        if (resp_word_is(word, name) || resp_word_is(word, "all") ||
            resp_word_is(word, "default") || resp_word_is(word, "everything"))
            return true;
    }
    return call->word_count == 1;
}

void command_info(struct call *call)
{
    static const struct {
        const char *name;
        void (*put)(const struct node *node, struct buffer *out);
    } sections[] = {
        {"server", put_server},           {"clients", put_clients},
        {"persistence", put_persistence}, {"replication", put_replication},
        {"cluster", put_cluster},         {"lightcone", put_lightcone},
    };
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (!wants_section(call, sections[i].name)) continue;
        if (text.size > 0) buffer_put_string(&text, "\r\n");
        sections[i].put(call->client->front->node, &text);
    }
    resp_put_text(&call->writer, buffer_bytes(&text));
    buffer_free(&text);
}

static bool wants_setting(const struct call *call, const char *name)
{
    for (size_t i = 2; i < call->word_count; i++) {
        struct bytes word = call->words[i];
        uint8_t pattern[SETTING_PATTERN_SIZE_MAX];
        if (word.size > sizeof pattern) continue;
        for (size_t at = 0; at < word.size; at++) pattern[at] = (uint8_t)tolower(word.data[at]);
        if (glob_matches(bytes_of(pattern, word.size), bytes_of_string(name), &(size_t){0}))
            return true;
    }
    return false;
}

void command_config(struct call *call)
{
    /* The Redis that comes nearest: every write is synced, and nothing is evicted. */
    static const char *const settings[][2] = {
        {"appendonly", "yes"}, {"appendfsync", "always"},          {"save", ""},
        {"databases", "4"},    {"maxmemory-policy", "noeviction"}, {"maxmemory", "0"},
        {"timeout", "0"},
    };
    if (!resp_word_is(call->words[1], "get") || call->word_count < 3) {
        call_refuse_subcommand(call, "config");
        return;
    }
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(settings); i++) count += wants_setting(call, settings[i][0]);
    resp_begin_map(&call->writer, count);
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        if (!wants_setting(call, settings[i][0])) continue;
        resp_put_string(&call->writer, settings[i][0]);
        resp_put_string(&call->writer, settings[i][1]);
    }
}

void command_time(struct call *call)
{
    uint64_t now_us = node_wall_us(call->client->front->node);
    const uint64_t parts[] = {now_us / 1000000, now_us % 1000000};
    resp_begin_array(&call->writer, COUNT_OF(parts));
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        char text[sizeof "18446744073709551615"];
        snprintf(text, sizeof text, "%" PRIu64, parts[i]);
        resp_put_string(&call->writer, text);
    }
}
