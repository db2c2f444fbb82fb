/* A history file in any format. The targets json and edn differ only in their seeds. */
#include "tests/fuzz/exercise_audit.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct audit audit = {0};
    struct buffer contents = {0};
    struct error error;
    buffer_put(&contents, bytes_of(data, size));
    struct load_options options = {.initial = size % 5 == 0 ? "1" : NULL,
                                   .order = size % 7 == 0 ? ORDER_BY_TIME : ORDER_UNSAID};
    if (audit_load_history(&audit, "input", &contents, &options, &error)) {
        struct check_options brief = {.timeout_ms = 100, .memory_max = 64 * MIB};
        audit_check(&audit, &brief, LEVEL_R3, &error);
        findings_free(&audit.findings);
        exercise_audit(&audit, size % 4 == 0);
    }
    buffer_free(&contents);
    audit_free(&audit);
    return 0;
}
