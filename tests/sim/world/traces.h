/* The traces of a run. A power loss may take the end of a spool, which rightly leaves the auditor
 * unsure. So the simulator keeps every byte, and notes beside them what would have been lost. */
#pragma once

#include "proto/support/error.h"
#include "proto/support/id_map.h"

struct world;
struct replica;

/* All zeroes is empty. */
struct trace_losses {
    struct id_map kept_sizes; /* By replica and place in its spool. */
    bool any;
};

enum trace_edition { TRACE_WHOLE, TRACE_AS_SURVIVED };

typedef bool trace_visitor(void *context, const char *name, struct bytes contents,
                           struct error *error);

/* Stops at the first visit that fails. */
bool traces_visit(const struct world *world, enum trace_edition edition, trace_visitor *visit,
                  void *context, struct error *error);
void traces_lose_power(struct world *world, const struct replica *replica);
void trace_losses_free(struct trace_losses *losses);

/* Of every byte, so two runs with one fingerprint were the same run. */
uint64_t traces_fingerprint(const struct world *world);

/* Makes a directory that kv-audit reads. It must hold no traces yet. */
bool traces_save(const struct world *world, const char *path, struct error *error);
