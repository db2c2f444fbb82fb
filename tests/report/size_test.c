#include "tracer/audit/audit.h"
#include "tracer/audit/report/html/html.h"

#include <criterion/criterion.h>

static size_t page_size(const struct audit *audit, size_t size_max)
{
    struct html_report report = {.traces = &audit->traces,
                                 .history = &audit->history,
                                 .findings = &audit->findings,
                                 .required = LEVEL_R3,
                                 .size_max = size_max};
    struct buffer page = {0};
    struct error error;
    cr_assert(report_html(&page, &report, &error));
    cr_assert_not_null(strstr(buffer_string(&page), "\"request\":\"write 0\""));
    size_t size = page.size;
    buffer_free(&page);
    return size;
}

Test(report, diagrams_shrink_until_the_page_fits)
{
    struct buffer file = {0};
    for (int i = 0; i < 4000; i++)
        buffer_printf(&file, "{\"process\":1,\"type\":\"%s\",\"f\":\"write\",\"value\":%d}\n",
                      i % 2 ? "ok" : "invoke", i / 2);
    struct audit audit = {0};
    struct error error;
    cr_assert(audit_load_history(&audit, "writes", &file, &(struct load_options){0}, &error));
    check_history(&audit.history, &(struct check_options){0}, &audit.findings);

    size_t full = page_size(&audit, HTML_SIZE_MAX);
    cr_assert_lt(full, HTML_SIZE_MAX);
    cr_assert_lt(page_size(&audit, full / 2), full / 2);
    audit_free(&audit);
    buffer_free(&file);
}
