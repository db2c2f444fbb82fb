#include "server/core/machine/sessions.h"

#include "proto/support/cursor.h"

#include <stdlib.h>

/* The stored form, which snapshots and backups carry too:
 *
 *   key      the client's id, eight bytes, little-endian
 *   version  `last_index`
 *   value    the varints `expired_at_start` and `settled`; then for each result the varints of its
 *            sequence, position, version and zigzag number, and its Outcome in one byte. If that
 *            byte has HAS_REVISION, the varint of its revision follows
 *
 * One more cell has `expired_through` as its version. Its key is no client's, by its length. */
#define EXPIRY_KEY "expired"
#define HAS_REVISION 0x80

struct result {
    uint64_t sequence, position, version, revision;
    int64_t number;
    Outcome outcome;
};

struct session {
    struct list by_age;
    uint64_t client;
    uint64_t last_index;
    uint64_t expired_at_start; /* `expired_through` when the session began. */
    uint64_t settled;
    struct result *results; /* Those from `first` to `end`, by ascending sequence. */
    size_t first, end, capacity;
};

static struct session *session_at(struct list *link)
{
    return CONTAINER_OF(link, struct session, by_age);
}

/* Where the result is, or would go. */
static size_t find_result(const struct session *session, uint64_t sequence)
{
    size_t low = session->first;
    size_t high = session->end;
    if (low == high || session->results[high - 1].sequence < sequence) return high;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (session->results[middle].sequence < sequence) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static const struct result *result_of(const struct session *session, uint64_t sequence)
{
    if (session == NULL) return NULL;
    size_t at = find_result(session, sequence);
    bool found = at < session->end && session->results[at].sequence == sequence;
    return found ? &session->results[at] : NULL;
}

enum session_verdict sessions_check(const struct sessions *sessions, const Request *request,
                                    Reply *result)
{
    const struct session *session = id_map_get(&sessions->by_client, request->client, 0);
    uint64_t settled = max_u64(request->settled, session != NULL ? session->settled : 0);
    if (request->sequence <= settled) return SESSION_SETTLED;

    const struct result *first = result_of(session, request->sequence);
    if (first != NULL) {
        result->outcome = first->outcome;
        result->position = first->position;
        result->version = first->version;
        result->revision = first->revision;
        result->number = first->number;
        return SESSION_REPEATED;
    }
    /* A session that exists has forgotten nothing since it began, but the client may have had an
     * earlier one, which had expired by then. */
    if (request->session_floor <
        (session != NULL ? session->expired_at_start : sessions->expired_through))
        return SESSION_EXPIRED;
    bool in_order = request->follows <= settled || result_of(session, request->follows) != NULL;
    return in_order ? SESSION_NEW : SESSION_EARLY;
}

static void add_result(struct sessions *sessions, struct session *session, struct result result)
{
    if (session->end == session->capacity && session->first > session->capacity / 2) {
        session->end -= session->first;
        memmove(session->results, session->results + session->first, session->end * sizeof result);
        session->first = 0;
    } else if (session->end == session->capacity) {
        session->capacity = 2 * session->capacity + 1; /* Most sessions write once. */
        session->results = reallocate(session->results, session->capacity, sizeof result);
    }
    REQUIRE(session->first <= session->end && session->end < session->capacity);
    size_t at = find_result(session, result.sequence);
    memmove(session->results + at + 1, session->results + at,
            (session->end++ - at) * sizeof result);
    session->results[at] = result;
    sessions->result_count++;
}

static struct session *add_session(struct sessions *sessions, uint64_t client)
{
    struct session *session = allocate_zeroed(1, sizeof *session);
    session->client = client;
    list_init(&session->by_age);
    id_map_put(&sessions->by_client, client, 0, session);
    return session;
}

static void drop_session(struct sessions *sessions, struct session *session)
{
    REQUIRE(sessions->result_count >= session->end - session->first);
    sessions->result_count -= session->end - session->first;
    id_map_remove(&sessions->by_client, session->client, 0);
    list_remove(&session->by_age);
    free(session->results);
    free(session);
}

static void expire_oldest(struct sessions *sessions)
{
    REQUIRE(!list_is_empty(&sessions->by_age));
    struct session *oldest = session_at(sessions->by_age.next);
    struct keyspace *keyspace = sessions->core->keyspace;
    sessions->core->stats[STAT_SESSION_EXPIRED]++;
    sessions->expired_through = oldest->last_index;
    keyspace->put(keyspace, TABLE_SESSIONS, bytes_of_string(EXPIRY_KEY),
                  &(struct cell){.version = oldest->last_index});
    uint8_t key[8];
    store_u64(key, oldest->client);
    keyspace->erase(keyspace, TABLE_SESSIONS, bytes_of(key, sizeof key));
    drop_session(sessions, oldest);
}

void sessions_record(struct sessions *sessions, const Request *request, const Reply *result)
{
    REQUIRE(request->sequence > request->settled);
    REQUIRE(result->position > sessions->saved_through); /* Or `sessions_save` would pass it by. */
    REQUIRE(outcome_is_result(result->outcome));
    struct session *session = id_map_get(&sessions->by_client, request->client, 0);
    if (session == NULL) {
        session = add_session(sessions, request->client);
        session->expired_at_start = sessions->expired_through;
    }
    session->last_index = result->position;
    list_remove(&session->by_age);
    list_append(&sessions->by_age, &session->by_age);

    session->settled = max_u64(session->settled, request->settled);
    while (session->first < session->end &&
           session->results[session->first].sequence <= session->settled) {
        REQUIRE(sessions->result_count > 0);
        session->first++;
        sessions->result_count--;
    }
    add_result(sessions, session,
               (struct result){request->sequence, result->position, result->version,
                               result->revision, result->number, result->outcome});

    const struct core_settings *limits = &sessions->core->settings;
    while (sessions->by_client.count > limits->session_count_max ||
           sessions->result_count > limits->session_results_max)
        expire_oldest(sessions);
}

static void encode_session(const struct session *session, struct buffer *out)
{
    buffer_put_varint(out, session->expired_at_start);
    buffer_put_varint(out, session->settled);
    for (size_t i = session->first; i < session->end; i++) {
        const struct result *result = &session->results[i];
        buffer_put_varint(out, result->sequence);
        buffer_put_varint(out, result->position);
        buffer_put_varint(out, result->version);
        buffer_put_delta(out, (uint64_t)result->number, 0);
        buffer_put_u8(out, (uint8_t)(result->outcome | (result->revision != 0 ? HAS_REVISION : 0)));
        if (result->revision != 0) buffer_put_varint(out, result->revision);
    }
}

void sessions_save(struct sessions *sessions, uint64_t applied)
{
    REQUIRE(applied >= sessions->saved_through);
    struct keyspace *keyspace = sessions->core->keyspace;
    struct buffer value = {0};
    for (struct list *link = sessions->by_age.previous;
         link != &sessions->by_age && session_at(link)->last_index > sessions->saved_through;
         link = link->previous) {
        const struct session *session = session_at(link);
        uint8_t key[8];
        store_u64(key, session->client);
        value.size = 0;
        encode_session(session, &value);
        keyspace->put(
            keyspace, TABLE_SESSIONS, bytes_of(key, sizeof key),
            &(struct cell){.version = session->last_index, .value = buffer_bytes(&value)});
    }
    buffer_free(&value);
    sessions->saved_through = applied;
}

static bool load_session(void *context, struct bytes key, const struct cell *cell)
{
    struct sessions *sessions = context;
    if (key.size != 8) {
        sessions->expired_through = cell->version;
        return true;
    }
    struct session *session = add_session(sessions, load_u64(key.data));
    struct cursor in = cursor_over(cell->value);
    session->last_index = cell->version;
    session->expired_at_start = cursor_varint(&in);
    session->settled = cursor_varint(&in);
    while (in.left > 0) {
        struct result result;
        result.sequence = cursor_varint(&in);
        result.position = cursor_varint(&in);
        result.version = cursor_varint(&in);
        result.number = (int64_t)cursor_delta(&in, 0);
        uint8_t outcome = cursor_u8(&in);
        result.outcome = (Outcome)(outcome & ~HAS_REVISION);
        result.revision = outcome & HAS_REVISION ? cursor_varint(&in) : 0;
        /* The cell may have come from a peer, and the outcome goes to a client. */
        if (!outcome_is_result(result.outcome)) result.outcome = OUTCOME__UNKNOWN;
        add_result(sessions, session, result);
    }
    return true;
}

static int compare_ages(const void *a, const void *b)
{
    uint64_t left = (*(struct session *const *)a)->last_index;
    uint64_t right = (*(struct session *const *)b)->last_index;
    return (left > right) - (left < right);
}

void sessions_load(struct sessions *sessions, struct core *core, uint64_t applied)
{
    *sessions = (struct sessions){.core = core, .saved_through = applied};
    list_init(&sessions->by_age);
    core->keyspace->scan(core->keyspace, TABLE_SESSIONS, (struct bytes){0}, load_session, sessions);

    const struct id_map *map = &sessions->by_client;
    struct session **all = allocate_zeroed(map->count, sizeof(struct session *));
    size_t count = 0;
    for (size_t i = 0; i < map->capacity; i++) {
        if (map->slots[i].value != NULL) all[count++] = map->slots[i].value;
    }
    REQUIRE(count == map->count);
    qsort(all, count, sizeof(struct session *), compare_ages);
    for (size_t i = 0; i < count; i++) list_append(&sessions->by_age, &all[i]->by_age);
    free(all);
}

void sessions_free(struct sessions *sessions)
{
    LIST_FOR_EACH (link, &sessions->by_age) drop_session(sessions, session_at(link));
    REQUIRE(sessions->result_count == 0);
    id_map_free(&sessions->by_client);
}
