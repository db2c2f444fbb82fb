/* The digests that a list of keys must have, as far as the model knows those keys. */
#include "tracer/audit/check/model/replay_internal.h"

void expected_add(struct expected *expected, struct bytes key, const struct key_state *state,
                  bool keys_only)
{
    struct trace_key_value shown = {
        key,
        keys_only ? digest_of(bytes_of_string(""))
                  : (struct digest){state->value.high, state->value.low, false},
        state->version,
        state->create_revision,
        state->mod_revision,
        state->change_count,
        state->lease};
    listing_add(&expected->listing, &shown);
    expected->lacks |= KNOWS_ALL & ~(state->knows | (keys_only ? KNOWS_VALUE : 0U));
}

const char *expected_compare(const struct expected *expected, const struct listing *found,
                             bool knows_order, bool *is_partial)
{
    const struct listing *listing = &expected->listing;
    bool knows_contents = !(expected->lacks & (KNOWS_VALUE | KNOWS_VERSION));
    bool knows_metadata = !(expected->lacks & (KNOWS_MOD_REVISION | KNOWS_CREATION | KNOWS_LEASE));
    if (found->count != listing->count) return "number of keys";
    if (knows_contents && found->contents != listing->contents) return "keys, values or versions";
    if (knows_metadata && found->metadata != listing->metadata)
        return "revisions, change counts or leases";
    if (knows_contents && knows_order && found->order != listing->order) return "order of keys";
    *is_partial |= !knows_contents || !knows_metadata || !knows_order;
    return NULL;
}
