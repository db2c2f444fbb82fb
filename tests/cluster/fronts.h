/* A cluster whose daemons have their Redis and HTTP ports open, and ways to talk to those. */
#pragma once

#include "tests/cluster/cluster.h"

#include <stdio.h>

/* By id. The collector's HTTP port is at 0. */
extern int redis_ports[REPLICAS_MAX + 1], http_ports[REPLICAS_MAX + 1];

/* These take the place of their namesakes in cluster.h. `flags` may be NULL.
 *
 * A Redis client cannot ask for more patience than ten election timeouts, so those are long. A test
 * that waits for an election passes QUICK. */
#define QUICK "--election-timeout", "500ms"
void fronts_plan(int size);
void fronts_start_collector(const char *const *flags);
void fronts_start_replica(int id, const char *const *flags);
int fronts_start(int size, const char *const *flags);

/* Runs an installed program, or skips the test if there is none. */
const char *tool_path(const char *name);
#define tool(name, ...) process_run(tool_path(name), WORDS(__VA_ARGS__), NULL, (struct bytes){0})

/* Waits for the port to listen. Close it with fclose. */
FILE *redis_connect(int port);
void redis_send(FILE *redis, const char *commands);

/* The bytes of one whole reply, or "" once the other end has closed. */
const char *redis_receive(FILE *redis);

/* An inline command, and its reply. */
const char *redis_ask(FILE *redis, const char *command);

/* The whole response. */
const char *http_ask(int id, const char *request);
const char *http_get(int id, const char *path);
int http_status(const char *response);
const char *http_body(const char *response);

/* `sample` is a name without the prefix, and its labels. */
uint64_t metric_in(const char *page, const char *sample);
uint64_t metric_of(int id, const char *sample);
