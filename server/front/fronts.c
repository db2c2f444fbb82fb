#include "server/node/internal.h"

void fronts_init(struct fronts *fronts)
{
    list_init(&fronts->woken);
    list_init(&fronts->strangers);
}

void fronts_free(struct fronts *fronts)
{
    cursors_free(&fronts->cursors);
    arena_free(&fronts->scratch);
}

void fronts_count_reply(struct node *node, const struct caller *caller, const Reply *reply)
{
    struct fronts *fronts = &node->fronts;
    fronts->reply_counts[caller->store][min_u64(reply->outcome, OUTCOME__UNKNOWN)]++;
    /* The wall clock is the node's only fine one, and may have been set back. */
    if (node->core.wall_us >= caller->began_us)
        duration_histogram_add(&fronts->latencies[caller->store][caller->reads_only],
                               node->core.wall_us - caller->began_us);
}
