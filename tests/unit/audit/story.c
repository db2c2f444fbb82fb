#include "tests/unit/audit/story.h"

#include "tests/sim/check/streaming.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/report.h"

struct scene scene;
struct scene_client alice, bob;
struct audit audit;
struct forward_findings streamed;

static struct buffer report;

void story_begin(void)
{
    scene_init(&scene, 3);
}

void story_forget_audit(void)
{
    audit_free(&audit);
}

void story_end(void)
{
    story_finish();
    story_forget_audit();
    scene_free(&scene);
    buffer_free(&report);
}

void story_execute(struct scene_client *client, uint32_t replica,
                   const struct trace_request *request, struct trace_reply reply)
{
    for (uint32_t other = 1; other <= 3; other++)
        scene_exchange(&scene, replica, other, TOPIC_REPLICATION);
    if (!action_is_read(request->action)) scene_effect(&scene, replica, client, request, &reply);
}

void story_answer(struct scene_client *client, uint32_t replica, struct trace_reply reply)
{
    if (reply.sequence == 0) reply.sequence = client->sequence;
    scene_reply(&scene, replica, client, &reply, &reply, 1);
    scene_flush(&scene);
}

void story_run(struct scene_client *client, uint32_t replica, struct trace_request request,
               struct trace_reply reply)
{
    scene_request(&scene, client, replica, &request, 1);
    story_execute(client, replica, &request, reply);
    story_answer(client, replica, reply);
}

void story_run_alone(struct scene_client *client, uint32_t replica, struct trace_request request,
                     struct trace_reply reply)
{
    scene_request(&scene, client, replica, &request, 1);
    if (!action_is_read(request.action)) scene_effect(&scene, replica, client, &request, &reply);
    story_answer(client, replica, reply);
}

void story_finish(void)
{
    scene_hang_up(&scene, &alice, 1);
    scene_hang_up(&scene, &bob, 1);
    scene_flush(&scene);
}

const char *story_levels(const struct judgement *judgement)
{
    static char letters[LEVEL_COUNT + 1];
    for (size_t i = 0; i < LEVEL_COUNT; i++) letters[i] = "?HV"[judgement->levels[i]];
    return letters;
}

const char *story_audit_added(const struct check_options *options)
{
    struct error error;
    cr_assert(audit_load_traces(&audit, &(struct load_options){0}, &error), "%s", error.message);
    cr_assert(audit_check(&audit, options != NULL ? options : &(struct check_options){0}, LEVEL_R3,
                          &error));
    return story_levels(&audit.findings.whole);
}

const char *story_audit_scene(const struct scene *told, const struct check_options *options)
{
    story_forget_audit();
    struct error error;
    for (size_t i = 0; i < told->stream_count; i++)
        cr_assert(trace_set_add_bytes(&audit.traces, "stream", buffer_bytes(&told->streams[i].file),
                                      &error));
    return story_audit_added(options);
}

const char *story_stream(const struct forward_options *options)
{
    struct error error;
    cr_assert(stream_traces(&audit.traces, options, NULL, 0, &streamed, &error), "%s",
              error.message);
    return story_levels(&streamed.findings.whole);
}

const char *story_audit(void)
{
    story_finish();
    story_audit_scene(&scene, NULL);
    /* The streaming checker leaves holes to its caller, and counts the spans after them too. */
    struct error error;
    story_stream(&(struct forward_options){0});
    if (!audit.history.diagnostics.has[DIAGNOSTIC_LOSS])
        cr_assert(check_same_verdicts(&streamed.findings, &audit.findings, &error) &&
                      check_same_counts(&streamed.findings, &audit.findings, &error),
                  "%s", error.message);
    return story_levels(&audit.findings.whole);
}

const char *story_report(void)
{
    report.size = 0;
    report_text(&report, &audit.history, &audit.findings, LEVEL_R3_WHOLE);
    size_t kept = 0;
    for (size_t i = 0; i < report.size; i++) {
        uint8_t byte = report.data[i] == '\n' ? ' ' : report.data[i];
        if (byte != ' ' || kept == 0 || report.data[kept - 1] != ' ') report.data[kept++] = byte;
    }
    report.size = kept;
    return buffer_string(&report);
}

bool story_certificate_verifies(void)
{
    struct output output = {0};
    struct certificate certificate = {0};
    struct error error;
    uint32_t culprit;
    certificate_write(&output, &audit.history, &audit.findings);
    bool ok = certificate_read(&certificate, buffer_bytes(&output.text), &audit.history, &error) ==
                  CERTIFICATE_READ &&
              certificate_verify(&certificate, &audit.history, &culprit, &error);
    if (!ok) cr_log_info("%s", error.message);
    sequence_free(&certificate.order);
    buffer_free(&output.text);
    return ok;
}

static void list_line(void *verifier, struct operation_name name, uint64_t line)
{
    stream_verifier_list(verifier, name, line);
}

enum proof story_verify_streaming(void)
{
    struct output output = {0};
    struct certificate certificate = {0};
    struct error error;
    certificate_write(&output, &audit.history, &audit.findings);
    struct stream_verifier *verifier = stream_verifier_create();
    cr_assert(certificate_scan(&certificate, buffer_bytes(&output.text), NULL, list_line, verifier,
                               &error));
    enum proof proof = stream_verifier_run(verifier, &certificate, &audit.traces, NULL)->proof;
    stream_verifier_destroy(verifier);
    buffer_free(&output.text);
    return proof;
}
