#include "tests/fuzz/exercise_audit.h"

#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/export.h"
#include "tracer/audit/report/report.h"

static void verify_linearization(const struct audit *audit)
{
    struct output output = {0};
    struct certificate certificate = {0};
    struct error error;
    uint32_t culprit;
    certificate_write(&output, &audit->history, &audit->findings);
    REQUIRE(certificate_read(&certificate, buffer_bytes(&output.text), &audit->history, &error) ==
            CERTIFICATE_READ);
    REQUIRE(certificate_verify(&certificate, &audit->history, &culprit, &error));
    sequence_free(&certificate.order);
    buffer_free(&output.text);
}

void exercise_audit(struct audit *audit, bool ignores_versions)
{
    const struct history *history = &audit->history;
    struct check_options options = {.timeout_ms = 100,
                                    .memory_max = 64 * MIB,
                                    .ignores_versions = ignores_versions,
                                    .counts_pairs = true};
    struct error error;
    if (history->kind == HISTORY_OF_TRACE) {
        REQUIRE(audit_check(audit, &options, LEVEL_R3, &error));
    } else {
        check_history(history, &options, &audit->findings);
    }
    const struct judgement *whole = &audit->findings.whole;
    REQUIRE((whole->levels[LEVEL_R3_WHOLE] == VERDICT_VIOLATED) ==
            (findings_evidence(&audit->findings) != NULL));
    if (whole->levels[LEVEL_R1] == VERDICT_HOLDS && whole->linearization_level != LEVEL_COUNT &&
        !(ignores_versions && history->kind == HISTORY_OF_TRACE))
        verify_linearization(audit);

    struct output output = {0};
    size_t left_out;
    report_text(&output.text, history, &audit->findings, LEVEL_R3_WHOLE);
    report_json(&output.text, history, &audit->findings, LEVEL_R3);
    export_operations(&output, history, ignores_versions ? EXPORT_JEPSEN : EXPORT_JSONL, 0,
                      &left_out, &error);
    (ignores_versions ? dump_events : export_shiviz)(&output, history, &audit->traces, &error);
    buffer_free(&output.text);
}
