#include "tests/unit/audit/history_text.h"

struct error text_error;
enum event_order text_order;

const char *audit_bytes(struct bytes contents, const char *initial)
{
    story_forget_audit();
    struct buffer copy = {0};
    buffer_put(&copy, contents);
    bool ok = audit_load_history(&audit, "file", &copy,
                                 &(struct load_options){.initial = initial, .order = text_order},
                                 &text_error);
    buffer_free(&copy);
    if (!ok || !audit_check(&audit, &(struct check_options){0}, LEVEL_R3, &text_error)) return NULL;
    return story_levels(&audit.findings.whole);
}

const char *audit_text(const char *text)
{
    struct buffer quoted = {0};
    for (const char *c = text; *c != '\0'; c++)
        buffer_put_u8(&quoted, *c == '\'' ? '"' : (uint8_t)*c);
    const char *levels = audit_bytes(buffer_bytes(&quoted), NULL);
    buffer_free(&quoted);
    return levels;
}

void assert_reads_as(const char *text, const char *levels, size_t operation_count)
{
    const char *found = audit_text(text);
    cr_assert_not_null(found, "%s\n%s", text_error.message, text);
    cr_assert_str_eq(found, levels, "%s:\n%s", found, text);
    cr_assert_eq(audit.history.operation_count, operation_count, "%s", text);
}

void assert_refused(const char *text, const char *message)
{
    cr_assert_null(audit_text(text), "%s", text);
    assert_contains(text_error.message, message);
}
