/* A response at a native client is on no axis, so no clock can name it. It happens before an
 * event of a replica only through a frame that the client sent later. So its exits are the first
 * arrivals of those frames at each replica, and one backward pass over the client's events finds
 * them all. */
#include "tracer/audit/history/happens_before.h"

#include <stdlib.h>

bool response_is_doubtful(const struct history *history, const struct operation *operation)
{
    if (operation->response_stands_in) return true;
    struct clock_view clock = moment_clock(&history->spacetime, operation->responded);
    for (size_t i = 0; i < clock.width; i++) {
        if (clock.stamps[i].tick >= history->spacetime.axes[clock.stamps[i].axis].doubt_from)
            return true;
    }
    return false;
}

static void add_exit(struct exits *exits, uint32_t operation, struct stamp stamp)
{
    if (exits->counts[operation]++ == 0) exits->starts[operation] = (uint32_t)exits->stamp_count;
    /* An operation's exits lie together. */
    REQUIRE(exits->starts[operation] + exits->counts[operation] == exits->stamp_count + 1);
    exits->stamps = array_reserve(exits->stamps, &exits->stamp_capacity, exits->stamp_count + 1,
                                  sizeof *exits->stamps);
    exits->stamps[exits->stamp_count++] = stamp;
}

/* The events of native clients, by client and counter: responses, and frames that arrived. */
enum client_events { CLIENT_RESPONSES, CLIENT_ENTRIES, CLIENT_HOPS };

static struct keyed_list list_client_events(const struct history *history, enum client_events kind)
{
    struct keyed_list list = {0};
    if (kind == CLIENT_HOPS) {
        for (uint32_t i = 0; i < history->hop_count; i++)
            keyed_list_add(&list,
                           pair_key(history->hops[i].client, history->hops[i].client_counter), i);
        return list;
    }
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        uint32_t counter =
            kind == CLIENT_RESPONSES ? operation->responded_at : operation->invoked_at;
        if (counter != 0) keyed_list_add(&list, pair_key(operation->client, counter), i);
    }
    sort_keyed(list.items, list.count);
    return list;
}

/* The earliest arrival on each axis of what one client sent from some point on. */
struct arrivals {
    struct stamp stamps[REPLICA_ID_MAX];
    size_t count;
};

static void note_arrival(struct arrivals *arrivals, struct stamp stamp)
{
    size_t at = 0;
    while (at < arrivals->count && arrivals->stamps[at].axis != stamp.axis) at++;
    REQUIRE(at < COUNT_OF(arrivals->stamps));
    if (at == arrivals->count) arrivals->stamps[arrivals->count++] = stamp;
    arrivals->stamps[at].tick = (uint32_t)min_u64(arrivals->stamps[at].tick, stamp.tick);
}

/* Takes from the end of the list what the response's client sent after it. */
static bool take_later(struct keyed_list *list, uint64_t response, uint32_t *item)
{
    while (list->count > 0 && list->items[list->count - 1].key > response) {
        *item = list->items[--list->count].item;
        if (list->items[list->count].key >> 32 == response >> 32) return true;
    }
    return false;
}

static void find_client_exits(struct exits *exits, const struct history *history)
{
    struct keyed_list responses = list_client_events(history, CLIENT_RESPONSES);
    struct keyed_list entries = list_client_events(history, CLIENT_ENTRIES);
    struct keyed_list hops = list_client_events(history, CLIENT_HOPS);
    struct arrivals arrivals;
    arrivals.count = 0;
    for (size_t i = responses.count; i-- > 0;) {
        uint64_t key = responses.items[i].key;
        uint32_t number = responses.items[i].item, item;
        const struct operation *operation = &history->operations[number];
        if (i + 1 < responses.count && responses.items[i + 1].key >> 32 != key >> 32)
            arrivals.count = 0;
        while (take_later(&entries, key, &item))
            note_arrival(&arrivals, history->operations[item].entry);
        while (take_later(&hops, key, &item)) note_arrival(&arrivals, history->hops[item].at);

        if (operation_is_open(history, operation)) continue;
        add_exit(exits, number, client_stamp(history, operation, operation->responded_at));
        for (size_t j = 0; j < arrivals.count; j++) add_exit(exits, number, arrivals.stamps[j]);
    }
    free(responses.items);
    free(entries.items);
    free(hops.items);
}

void exits_find(struct exits *exits, const struct history *history)
{
    if (exits->starts != NULL) return;
    exits->starts = allocate_zeroed(history->operation_count, sizeof *exits->starts);
    exits->counts = allocate_zeroed(history->operation_count, sizeof *exits->counts);
    for (uint32_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        if (operation->responded_at == 0 && !operation_is_open(history, operation))
            add_exit(exits, i, history->spacetime.moments[operation->responded].at);
    }
    find_client_exits(exits, history);
}

void exits_free(struct exits *exits)
{
    free(exits->starts);
    free(exits->counts);
    free(exits->stamps);
    *exits = (struct exits){0};
}

bool past_knows_response(const struct exits *exits, struct causal_past view, uint32_t operation)
{
    struct stamp_list list = operation_exits(exits, operation);
    for (size_t i = 0; i < list.count; i++) {
        struct stamp exit = list.stamps[i];
        if (exit.axis == view.own.axis ? exit.tick <= view.own.tick : clock_knows(view.clock, exit))
            return true;
    }
    return false;
}

bool precedes(const struct history *history, const struct exits *exits, uint32_t a, uint32_t b)
{
    REQUIRE(exits->starts != NULL);
    const struct operation *later = &history->operations[b];
    return !operation_begins_before_all(history, later) &&
           past_knows_response(exits, invocation_past(history, later), a);
}
