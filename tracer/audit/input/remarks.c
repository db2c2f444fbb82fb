#include "tracer/audit/input/remarks.h"

#include "proto/support/text.h"

#include <stdlib.h>

void remarks_add(struct remarks *remarks, enum remark_kind kind, const char *format, ...)
{
    /* The first of each kind always has room, so that a verdict never lacks its reason. */
    bool has_room = remarks->count < REMARKS_MAX - REMARK_KIND_COUNT || !remarks->has[kind];
    remarks->has[kind] = true;
    if (!has_room) {
        remarks->omitted++;
        return;
    }
    struct buffer raw = {0}, printable = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&raw, format, arguments);
    va_end(arguments);
    text_put_printable(&printable, buffer_bytes(&raw));
    remarks->items[remarks->count++] =
        (struct remark){kind, copy_string(buffer_string(&printable))};
    buffer_free(&raw);
    buffer_free(&printable);
}

void remarks_free(struct remarks *remarks)
{
    for (size_t i = 0; i < remarks->count; i++) free(remarks->items[i].text);
    *remarks = (struct remarks){0};
}
