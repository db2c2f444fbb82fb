/* A linearization as a text file. docs/auditing.md gives the format. */
#pragma once

#include "tracer/audit/check/certificate/verify.h"
#include "tracer/audit/report/output.h"

/* Stored. Levels and stores are stored by name, so no enumeration's numbers are. */
#define CERTIFICATE_FORMAT_VERSION 1

/* The findings have a linearization of the whole. */
void certificate_write(struct output *output, const struct history *history,
                       const struct findings *findings);

enum certificate_status {
    CERTIFICATE_READ,
    CERTIFICATE_UNREADABLE,
    CERTIFICATE_OF_ANOTHER_HISTORY,
};

/* `certificate` is all zeroes before, and its order must be freed in any case. An error starts
 * with "line N: ". */
enum certificate_status certificate_read(struct certificate *certificate, struct bytes text,
                                         const struct history *history, struct error *error);
