/* The four levels straight from their definitions, by trying every observer and every order. */
#pragma once

#include "tests/unit/audit/sample.h"

#define ORACLE_OPERATIONS_MAX 7

/* Judges the operations whose bits are set. Writes "HHVV" and the like, with a terminator. */
void oracle_judge(const struct sample *sample, unsigned chosen, char levels[5]);

/* Whether the operations give their results in this order. */
bool oracle_is_legal(const struct sample *sample, const uint32_t *order, size_t count);
