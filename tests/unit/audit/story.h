/* Short stories on three replicas, and their audits. Replica 1 leads. */
#pragma once

#include "tests/unit/audit/scene.h"
#include "tests/unit/proto/fixtures.h"
#include "tracer/audit/audit.h"
#include "tracer/audit/check/certificate/stream_verify.h"
#include "tracer/audit/check/forward/forward.h"

#define KEY(text) .key = {(const uint8_t *)(text), sizeof(text) - 1}
#define VALUE(text) digest_of(bytes_of_string(text))
#define REQUEST(...) ((struct trace_request){__VA_ARGS__})
#define PUT(key, text, ...)                                                                        \
    REQUEST(.action = ACTION__PUT, KEY(key), .value = VALUE(text), __VA_ARGS__)
#define GET(key, ...) REQUEST(.action = ACTION__GET, KEY(key), __VA_ARGS__)
#define DEL(key, ...) REQUEST(.action = ACTION__DEL, KEY(key), __VA_ARGS__)
#define ON_ABD .store = STORE__ABD

#define REPLY(...) ((struct trace_reply){__VA_ARGS__})
#define WROTE(at) REPLY(.version = (at), .position = (at))
#define FOUND(text, its_version, at)                                                               \
    REPLY(.has_value = true, .value = VALUE(text), .version = (its_version), .position = (at))
#define NOTHING(at) REPLY(.outcome = OUTCOME__NOT_FOUND, .position = (at))
#define DELETED(at) REPLY(.position = (at))

extern struct scene scene;
extern struct scene_client alice, bob;
extern struct audit audit;
extern struct forward_findings streamed;

/* For a suite's .init and .fini. */
void story_begin(void);
void story_end(void);

/* One whole operation, in which the replica consults both others. */
void story_run(struct scene_client *client, uint32_t replica, struct trace_request request,
               struct trace_reply reply);

/* The same, but the replica answers alone. */
void story_run_alone(struct scene_client *client, uint32_t replica, struct trace_request request,
                     struct trace_reply reply);

/* Consults the others, and records the effect of a write. */
void story_execute(struct scene_client *client, uint32_t replica,
                   const struct trace_request *request, struct trace_reply reply);
void story_answer(struct scene_client *client, uint32_t replica, struct trace_reply reply);

/* The clients hang up, and the files are ready to be changed. */
void story_finish(void);

/* Each returns the four levels as letters, such as "HVVV" for R1 alone; ? is unknown. The first
 * finishes the story, and the last takes the files that the caller added to `audit`. */
const char *story_audit(void);
const char *story_audit_scene(const struct scene *told, const struct check_options *options);
const char *story_audit_added(const struct check_options *options);

/* The levels of the latest audit's files by the streaming checker, which `story_audit` runs too. */
const char *story_stream(const struct forward_options *options);

void story_forget_audit(void);
const char *story_levels(const struct judgement *judgement);

/* The report on the latest audit, with its lines joined. */
const char *story_report(void);

/* Writes the latest audit's certificate, reads it back and verifies it. */
bool story_certificate_verifies(void);
enum proof story_verify_streaming(void);

#define assert_levels(actual, expected)                                                            \
    do {                                                                                           \
        const char *levels_found = (actual);                                                       \
        cr_assert_str_eq(levels_found, expected, "%s, not %s: %s", levels_found, expected,         \
                         story_report());                                                          \
    } while (0)
