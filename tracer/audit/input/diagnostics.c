#include "tracer/audit/input/diagnostics.h"

#include "proto/support/text.h"

#include <stdlib.h>

void diagnostics_add(struct diagnostics *diagnostics, enum diagnostic_kind kind, const char *format,
                     ...)
{
    /* The first of each kind always has room, so that a verdict never lacks its reason. */
    bool has_room =
        diagnostics->count < DIAGNOSTICS_MAX - DIAGNOSTIC_KIND_COUNT || !diagnostics->has[kind];
    diagnostics->has[kind] = true;
    if (!has_room) {
        diagnostics->omitted++;
        return;
    }
    struct buffer raw = {0}, printable = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&raw, format, arguments);
    va_end(arguments);
    text_put_printable(&printable, buffer_bytes(&raw));
    REQUIRE(diagnostics->count < DIAGNOSTICS_MAX);
    diagnostics->items[diagnostics->count++] =
        (struct diagnostic){kind, copy_string(buffer_string(&printable))};
    buffer_free(&raw);
    buffer_free(&printable);
}

void diagnostics_free(struct diagnostics *diagnostics)
{
    for (size_t i = 0; i < diagnostics->count; i++) free(diagnostics->items[i].text);
    *diagnostics = (struct diagnostics){0};
}
