/* In a history file a pending write has no version, since it has no result. A read of its value
 * at a version that no completed write has shows which it took. If every pending write that
 * matters is found so, the history can be checked by rank. */
#include "tracer/audit/history/from_events_internal.h"

#include <stdlib.h>

static bool is_pending_write(const struct operation *operation)
{
    return operation->state == OPERATION_PENDING && !operation_is_read(operation);
}

/* Maps {key, value} to the pending write of it, or to `ambiguous` if there are several. Fails where
 * a pending write could matter without a read that shows its version. */
static bool index_pending_writes(struct history *history, struct id_map *pending, void *ambiguous)
{
    bool *has_cas = allocate_zeroed(history->keys.count, sizeof *has_cas);
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->state != OPERATION_REFUSED && operation->condition != CONDITION__ALWAYS)
            has_cas[operation->key] = true;
    }
    bool ok = true;
    for (size_t i = 0; ok && i < history->operation_count; i++) {
        struct operation *write = &history->operations[i];
        ok = !write->is_append;
        if (!is_pending_write(write)) continue;
        ok = ok && !has_cas[write->key];
        bool is_first = id_map_get(pending, write->key, write->value.low) == NULL;
        id_map_put(pending, write->key, write->value.low, is_first ? write : ambiguous);
    }
    free(has_cas);
    return ok;
}

bool history_find_pending_versions(struct history *history)
{
    struct id_map pending = {0}, written = {0};
    bool ok = index_pending_writes(history, &pending, history);
    for (size_t i = 0; ok && pending.count > 0 && i < history->operation_count; i++) {
        struct operation *write = &history->operations[i];
        if (write->state == OPERATION_COMPLETED && !operation_is_read(write))
            id_map_put(&written, write->key, write->version, write);
    }
    for (size_t i = 0; ok && pending.count > 0 && i < history->operation_count; i++) {
        const struct operation *read = &history->operations[i];
        if (read->state != OPERATION_COMPLETED || !operation_is_read(read) || read->version == 0 ||
            id_map_get(&written, read->key, read->version) != NULL)
            continue;
        void *found = id_map_get(&pending, read->key, read->value.low);
        ok = found != history;
        struct operation *write = found;
        if (!ok || write == NULL || write->has_position) continue;
        write->position = read->version;
        write->has_position = true;
        id_map_put(&written, read->key, read->version, write);
    }
    id_map_free(&pending);
    id_map_free(&written);
    return ok;
}
