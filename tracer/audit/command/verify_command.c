/* A long trace's certificate is verified in bounded memory. If that cannot decide, the in-memory
 * verifier reads the certificate again. */
#include "tracer/audit/check/certificate/stream_verify.h"
#include "tracer/audit/command/internal.h"
#include "tracer/audit/input/text_file.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/words.h"

#include <inttypes.h>

#define COPY_SIZE (64 * KIB)
#define PIPED_SIZE_MAX TEXT_FILE_SIZE_MAX

/* Masks of the stores that have operations, and results. */
struct stores_used {
    unsigned present, answered;
};

/* Says what a valid certificate leaves open, and returns whether that is nothing. */
static bool shows_all_asked(struct invocation *run, const struct certificate *certificate,
                            struct stores_used used)
{
    const struct history *history = &run->audit.history;
    struct buffer *out = &run->output.text;
    size_t size_before = out->size;
    unsigned asked = run->has_store ? 1U << run->store : ~0U;
    if ((used.present & asked) == 0 && history->kind == HISTORY_OF_TRACE)
        buffer_printf(out, "The trace has no operations%s, so nothing is shown.\n",
                      run->has_store ? " on that store" : "");
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if ((used.answered & asked & ~certificate->store_mask) >> store & 1)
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

static int report_valid(struct invocation *run, const struct certificate *certificate,
                        uint64_t count, struct stores_used used,
                        const struct diagnostics *diagnostics)
{
    struct buffer *out = &run->output.text;
    bool ignores_versions = run->audit.history.has_versions && !certificate->uses_versions;
    buffer_printf(
        out, "The certificate is valid: its order of %" PRIu64 " operations shows %s%s.\n", count,
        level_name(certificate->level), ignores_versions ? ", ignoring versions" : "");
    bool is_enough = shows_all_asked(run, certificate, used);
    for (size_t i = 0; i < diagnostics->count; i++)
        buffer_printf(out, "%s\n", diagnostics->items[i].text);
    bool is_partial = diagnostics->has[DIAGNOSTIC_LOSS] || diagnostics->has[DIAGNOSTIC_DISTRUST];
    return is_partial || !is_enough ? EXIT_UNKNOWN : EXIT_HOLDS;
}

static int judge_in_memory(struct invocation *run, const struct certificate *certificate)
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
    struct stores_used used = {0};
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->is_given) continue;
        if (operation->state == OPERATION_COMPLETED || operation->state == OPERATION_DELIVERY)
            used.answered |= 1U << operation->store;
        if (operation->state == OPERATION_COMPLETED || operation->state == OPERATION_PENDING)
            used.present |= 1U << operation->store;
    }
    return report_valid(run, certificate, certificate->order.count, used, &history->diagnostics);
}

/* Reads from where the file stands. */
static bool read_text(FILE *file, struct buffer *text, struct error *error)
{
    for (size_t count = 1; count > 0 && text->size <= TEXT_FILE_SIZE_MAX; text->size += count)
        count = fread(buffer_reserve(text, COPY_SIZE), 1, COPY_SIZE, file);
    if (ferror(file)) return error_from_errno(error, "read it");
    if (text->size > TEXT_FILE_SIZE_MAX)
        return error_set(error, "it is larger than the limit of %zu GiB", TEXT_FILE_SIZE_MAX / GIB);
    return text_file_decode(text, TEXT_FILE_SIZE_MAX, error);
}

static int verify_in_memory(struct invocation *run, FILE *file)
{
    struct buffer text = {0};
    struct certificate certificate = {0};
    enum certificate_status status = CERTIFICATE_UNREADABLE;
    if (read_text(file, &text, &run->error))
        status =
            certificate_read(&certificate, buffer_bytes(&text), &run->audit.history, &run->error);
    buffer_free(&text);
    int code = EXIT_VIOLATED;
    switch (status) {
    case CERTIFICATE_READ: code = judge_in_memory(run, &certificate); break;
    case CERTIFICATE_UNREADABLE:
        error_wrap(&run->error, "%s", run->certificate);
        code = EXIT_BAD_INPUT;
        break;
    case CERTIFICATE_OF_ANOTHER_HISTORY:
        buffer_printf(&run->output.text, "The certificate is not valid: %s.\n", run->error.message);
        break;
    }
    sequence_free(&certificate.order);
    return code;
}

static void list(void *verifier, struct operation_name name, uint64_t line)
{
    stream_verifier_list(verifier, name, line);
}

/* Plain text is read in pieces. One that is compressed, or in a wide encoding, is decoded whole. */
static const struct proof_result *prove(struct invocation *run, struct stream_verifier *verifier,
                                        FILE *file, struct certificate *certificate)
{
    uint8_t start[2] = {0};
    bool is_plain =
        fread(start, 1, sizeof start, file) == sizeof start && start[0] == 'l' && start[1] == 'i';
    rewind(file);
    struct buffer text = {0};
    bool ok = (is_plain || read_text(file, &text, &run->error)) &&
              certificate_scan(certificate, buffer_bytes(&text), is_plain ? file : NULL, list,
                               verifier, &run->error);
    buffer_free(&text);
    if (!ok) return NULL;
    const struct proof_result *result =
        stream_verifier_run(verifier, certificate, &run->audit.traces, run->load.progress);
    progress_bar_clear(&run->bar);
    return result;
}

bool certificate_verifies_streaming(struct invocation *run, const char *path)
{
    FILE *file = fopen(path, "rb");
    if (file == NULL) return false;
    struct stream_verifier *verifier = stream_verifier_create();
    struct certificate certificate = {0};
    const struct proof_result *result = prove(run, verifier, file, &certificate);
    bool is_valid = result != NULL && result->proof == PROOF_VALID;
    stream_verifier_destroy(verifier);
    fclose(file);
    return is_valid;
}

static void put_event(struct buffer *out, const char *verb, struct proof_event event)
{
    if (event.replica == 0) return;
    buffer_printf(out, ", %s by replica %u at event ", verb, event.replica);
    words_put_counter(out, event.counter);
}

static void put_fault(struct buffer *out, const char *opening, const struct proof_result *result)
{
    buffer_printf(out, "%s: %s%s.\n", opening, result->has_culprit ? "this operation " : "",
                  result->why.message);
    if (!result->has_culprit) return;
    buffer_put_string(out, "  ");
    words_put_request(out, &result->request);
    buffer_printf(out, "\n  client %016" PRIx64 " #%" PRIu64, result->client,
                  result->request.sequence);
    put_event(out, "received", result->received);
    put_event(out, "answered", result->answered);
    buffer_put_u8(out, '\n');
}

static int report_proof(struct invocation *run, const struct certificate *certificate,
                        const struct proof_result *result)
{
    struct buffer *out = &run->output.text;
    switch (result->proof) {
    case PROOF_VALID:
        return report_valid(run, certificate, result->listed_count,
                            (struct stores_used){result->stores_present, result->stores_answered},
                            &result->diagnostics);
    case PROOF_INVALID:
        put_fault(out, "The certificate is not valid", result);
        return EXIT_VIOLATED;
    case PROOF_UNDECIDED:
        if (run->checker == CHECKER_AUTO) return NEEDS_MEMORY;
        put_fault(out, "The certificate could not be verified in bounded memory", result);
        buffer_put_string(out, "--checker in-memory decides whether it is valid.\n");
        return EXIT_UNKNOWN;
    case PROOF_FAILED: run->error = result->why; return EXIT_BAD_INPUT;
    }
    REQUIRE(false);
}

static int verify_streaming(struct invocation *run, FILE *file)
{
    struct stream_verifier *verifier = stream_verifier_create();
    struct certificate certificate = {0};
    const struct proof_result *result = prove(run, verifier, file, &certificate);
    if (result == NULL) error_wrap(&run->error, "%s", run->certificate);
    int code = result != NULL ? report_proof(run, &certificate, result) : EXIT_BAD_INPUT;
    if (code == NEEDS_MEMORY)
        fputs(PROGRAM ": this certificate can be verified only with the whole trace in memory\n",
              stderr);
    stream_verifier_destroy(verifier);
    rewind(file);
    return code;
}

/* A pipe is copied, since the certificate may be read twice. */
static FILE *open_certificate(const char *path, struct error *error)
{
    bool is_standard_input = strcmp(path, "-") == 0;
    FILE *file = is_standard_input ? stdin : fopen(path, "rb");
    if (file == NULL) error_from_errno(error, "open %s", path);
    if (file == NULL || ftell(file) == 0) return file;
    FILE *copy = tmpfile();
    uint8_t piece[COPY_SIZE];
    uint64_t size = 0;
    for (size_t count; copy != NULL && !ferror(copy) && size <= PIPED_SIZE_MAX &&
                       (count = fread(piece, 1, sizeof piece, file)) > 0;
         size += count)
        fwrite(piece, 1, count, copy);
    bool ok = (copy != NULL && !ferror(file) && fflush(copy) == 0 && !ferror(copy)) ||
              error_from_errno(error, "copy %s to a temporary file", path);
    if (ok && size > PIPED_SIZE_MAX)
        ok = error_set(error, "%s: a certificate of more than %zu GiB must be a file", path,
                       PIPED_SIZE_MAX / GIB);
    fclose(file);
    if (copy != NULL) rewind(copy);
    if (ok) return copy;
    if (copy != NULL) fclose(copy);
    return NULL;
}

static int verify(struct invocation *run, FILE *file)
{
    int code = chooses_streaming(run) ? verify_streaming(run, file) : NEEDS_MEMORY;
    if (code != NEEDS_MEMORY) return code;
    if (!load_into_memory(run)) return EXIT_BAD_INPUT;
    code = verify_in_memory(run, file);
    /* The checkers name the writes from before a trace differently. */
    if (code != EXIT_VIOLATED || !run->audit.history.trace.is_mid_life ||
        run->checker != CHECKER_AUTO || chooses_streaming(run))
        return code;
    struct buffer refusal = run->output.text;
    run->output.text = (struct buffer){0};
    run->checker = CHECKER_STREAMING;
    rewind(file);
    code = verify_streaming(run, file);
    if (code == EXIT_HOLDS) {
        buffer_free(&refusal);
        return code;
    }
    buffer_free(&run->output.text);
    run->output.text = refusal;
    return EXIT_VIOLATED;
}

int command_verify(struct invocation *run)
{
    FILE *file = open_certificate(run->certificate, &run->error);
    if (file == NULL) return EXIT_BAD_INPUT;
    int code = verify(run, file);
    fclose(file);
    return code;
}
