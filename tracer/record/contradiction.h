/* A replica whose disk was rolled back has two histories, and one directory can hold only one. A
 * collector that is offered the second leaves a notice beside the first: a few lines of text, whose
 * name says all that a program needs. The name ends like a segment's, so that an auditor that knows
 * nothing of notices finds a damaged file, and does not say that the run holds. */
#pragma once

#include "tracer/record/block.h"

#define CONTRADICTION_NAME_MAX 64

/* `incarnation` is the latest that the directory had of that replica at the time. */
void contradiction_make_name(char name[CONTRADICTION_NAME_MAX], uint32_t replica,
                             uint32_t incarnation);

/* False if `name`, which has no directory in it, is not that of a notice. */
bool contradiction_parse_name(const char *name, uint32_t *replica, uint32_t *incarnation);
