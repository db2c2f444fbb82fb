/* A linearization as a text file. docs/reference/audit.md gives the format. */
#pragma once

#include "tracer/audit/check/certificate/verify.h"
#include "tracer/audit/report/output.h"

/* Stored. Levels and stores are stored by name, so no enumeration's numbers are. */
#define CERTIFICATE_FORMAT_VERSION 1

/* The findings have a linearization of the whole. */
void certificate_write(struct output *output, const struct history *history,
                       const struct findings *findings);

/* The same, piece by piece, for a trace. */
void certificate_write_header(struct output *output, const struct history *history,
                              const struct findings *findings, enum level level);
void certificate_write_name(struct output *output, struct operation_name name);

enum certificate_status {
    CERTIFICATE_READ,
    CERTIFICATE_UNREADABLE,
    CERTIFICATE_OF_ANOTHER_HISTORY,
};

/* `certificate` is all zeroes before, and its order must be freed in any case. An error starts
 * with "line N: ". */
enum certificate_status certificate_read(struct certificate *certificate, struct bytes text,
                                         const struct history *history, struct error *error);

typedef void certificate_visitor(void *context, struct operation_name name, uint64_t line);

/* Reads a trace's certificate from `text` and then from `file`, which may be NULL, in bounded
 * memory. It fills all of `certificate` but the order, which goes to the visitor. */
bool certificate_scan(struct certificate *certificate, struct bytes text, FILE *file,
                      certificate_visitor *visit, void *context, struct error *error);
