#include "tracer/audit/command/internal.h"
#include "tracer/audit/input/text_file.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/describe.h"

/* Says what a valid certificate leaves open, and returns whether that is nothing. */
static bool shows_all_asked(struct invocation *run, const struct certificate *certificate)
{
    const struct history *history = &run->audit.history;
    struct buffer *out = &run->output.text;
    size_t size_before = out->size;
    unsigned present = 0, answered = 0;
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if ((run->has_store && operation->store != run->store) || operation->is_given) continue;
        if (operation->state == OPERATION_COMPLETED) answered |= 1U << operation->store;
        if (operation->state == OPERATION_COMPLETED || operation->state == OPERATION_PENDING)
            present |= 1U << operation->store;
    }
    if (present == 0 && history->kind == HISTORY_OF_TRACE)
        buffer_printf(out, "The trace has no operations%s, so nothing is shown.\n",
                      run->has_store ? " on that store" : "");
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if ((answered & ~certificate->store_mask) >> store & 1)
            buffer_printf(out, "It does not cover %s.\n", store_name((Store)store));
    }
    if (certificate->level < run->required)
        buffer_printf(out, "It does not show %s, which is required: see --require.\n",
                      level_name((enum level)run->required));
    if (history->has_versions && !certificate->uses_versions && !run->check.ignores_versions)
        buffer_put_string(out, "The history has versions, which are part of its results unless "
                               "--ignore-versions is given.\n");
    return out->size == size_before;
}

static int judge_certificate(struct invocation *run, const struct certificate *certificate)
{
    const struct history *history = &run->audit.history;
    struct buffer *out = &run->output.text;
    uint32_t culprit;
    if (!certificate_verify(certificate, history, &culprit, &run->error)) {
        buffer_put_string(out, "The certificate is not valid: this operation ");
        buffer_printf(out, "%s.\n  ", run->error.message);
        describe_request(out, history, &history->operations[culprit]);
        buffer_put_string(out, "\n  ");
        describe_location(out, history, &history->operations[culprit]);
        buffer_put_u8(out, '\n');
        return EXIT_VIOLATED;
    }
    buffer_printf(out, "The certificate is valid: its order of %zu operations shows %s%s.\n",
                  certificate->order.count, level_name(certificate->level),
                  history->has_versions && !certificate->uses_versions ? ", ignoring versions"
                                                                       : "");
    bool is_enough = shows_all_asked(run, certificate);
    for (size_t i = 0; i < history->diagnostics.count; i++)
        buffer_printf(out, "%s\n", history->diagnostics.items[i].text);
    bool is_partial =
        history->diagnostics.has[DIAGNOSTIC_LOSS] || history->diagnostics.has[DIAGNOSTIC_DISTRUST];
    return is_partial || !is_enough ? EXIT_UNKNOWN : EXIT_HOLDS;
}

int command_verify(struct invocation *run)
{
    struct buffer text = {0};
    struct certificate certificate = {0};
    enum certificate_status status = CERTIFICATE_UNREADABLE;
    if (text_file_read(run->certificate, &text, &run->error)) {
        if (text_file_decode(&text, TEXT_FILE_SIZE_MAX, &run->error))
            status = certificate_read(&certificate, buffer_bytes(&text), &run->audit.history,
                                      &run->error);
        if (status == CERTIFICATE_UNREADABLE) error_wrap(&run->error, "%s", run->certificate);
    }
    buffer_free(&text);
    int code = EXIT_VIOLATED;
    switch (status) {
    case CERTIFICATE_READ: code = judge_certificate(run, &certificate); break;
    case CERTIFICATE_UNREADABLE: code = EXIT_BAD_INPUT; break;
    case CERTIFICATE_OF_ANOTHER_HISTORY:
        buffer_printf(&run->output.text, "The certificate is not valid: %s.\n", run->error.message);
        break;
    }
    sequence_free(&certificate.order);
    return code;
}
