/* The results of operations, as Redis words them. */
#include "server/front/redis/internal.h"
#include "server/front/redis/resp/glob.h"

#include <inttypes.h>
#include <stdio.h>

#define MATCH_STEPS_MAX 1000000

bool reply_put_failure(struct resp_writer *writer, const Reply *reply)
{
    const char *why = reply->message;
    switch (reply->disk_is_full ? OUTCOME__FULL : reply->outcome) {
    case OUTCOME__NOT_INTEGER: resp_put_error(writer, NOT_AN_INTEGER); break;
    case OUTCOME__OUT_OF_RANGE:
        resp_put_error(writer, "ERR increment or decrement would overflow");
        break;
    case OUTCOME__UNAVAILABLE:
    case OUTCOME__BUSY: resp_put_error(writer, "TRYAGAIN not applied: %s", why); break;
    case OUTCOME__FULL: resp_put_error(writer, "OOM %s", why); break;
    case OUTCOME__DENIED: resp_put_error(writer, "NOPERM %s", why); break;
    case OUTCOME__INVALID: resp_put_error(writer, "ERR %s", why); break;
    case OUTCOME__COMPACTED:
    case OUTCOME__FUTURE_REVISION:
    case OUTCOME__LEASE_NOT_FOUND:
    case OUTCOME__LEASE_EXISTS:
        resp_put_error(writer, "TRYAGAIN not applied: a revision or a lease that it needs is gone");
        break;
    case OUTCOME__OK:
    case OUTCOME__NOT_FOUND:
    case OUTCOME__MISMATCH: return false;
    case OUTCOME__UNKNOWN:
    case ANY_UNKNOWN(OUTCOME): resp_put_error(writer, "UNKNOWN may or may not be applied: %s", why);
    }
    return true;
}

static void put_value(struct resp_writer *writer, bool exists, ProtobufCBinaryData value)
{
    if (exists) {
        resp_put_bulk(writer, bytes_of_field(value));
    } else {
        resp_put_null(writer);
    }
}

/* A reply has no items if the command named one key. */
static void put_values(struct resp_writer *writer, const Reply *reply)
{
    resp_begin_array(writer, max_u64(reply->n_items, 1));
    if (reply->n_items == 0) put_value(writer, reply->has_value, reply->value);
    for (size_t i = 0; i < reply->n_items; i++)
        put_value(writer, reply->items[i]->version != 0, reply->items[i]->value);
}

static int64_t count_of(const Reply *reply)
{
    int64_t count = reply->n_items == 0 && reply->outcome == OUTCOME__OK;
    for (size_t i = 0; i < reply->n_items; i++) count += reply->items[i]->version != 0;
    return count;
}

/* SCAN may return fewer keys than asked for, so a page ends early where matching is slow. */
static void put_page(struct redis_front *front, struct resp_writer *writer, struct bytes pattern,
                     const Reply *reply)
{
    const Item *matches[ITEMS_MAX];
    size_t count = 0;
    size_t examined = 0;
    for (size_t steps = 0; examined < reply->n_items && steps < MATCH_STEPS_MAX; examined++) {
        if (glob_matches(pattern, bytes_of_field(reply->items[examined]->key), &steps))
            matches[count++] = reply->items[examined];
    }
    uint64_t cursor = 0;
    if (reply->more || examined < reply->n_items)
        cursor = cursors_add(&front->cursors, bytes_of_field(reply->items[examined - 1]->key),
                             node_random(front->node));
    char cursor_text[sizeof "18446744073709551615"];
    snprintf(cursor_text, sizeof cursor_text, "%" PRIu64, cursor);
    resp_begin_array(writer, 2);
    resp_put_string(writer, cursor_text);
    resp_begin_array(writer, count);
    for (size_t i = 0; i < count; i++) resp_put_bulk(writer, bytes_of_field(matches[i]->key));
}

static void put_stored(struct resp_writer *writer, bool is_stored)
{
    if (is_stored) {
        resp_put_status(writer, "OK");
    } else {
        resp_put_null(writer);
    }
}

static const StepResult *first_result(const Reply *reply)
{
    REQUIRE(reply->n_results > 0);
    return reply->results[0];
}

static const KeyValue *first_key(const Reply *reply)
{
    return first_result(reply)->n_keys > 0 ? first_result(reply)->keys[0] : NULL;
}

static void put_first_value(struct resp_writer *writer, const Reply *reply)
{
    const KeyValue *key = first_key(reply);
    put_value(writer, key != NULL, key != NULL ? key->value : (ProtobufCBinaryData){0});
}

/* The time that the key has left, added to `from_ms` and rounded to the unit. */
static void put_expiry(struct resp_writer *writer, const Reply *reply, uint64_t from_ms,
                       uint64_t unit_ms)
{
    const KeyValue *key = first_key(reply);
    if (key == NULL || key->lease == 0) {
        resp_put_integer(writer, key == NULL ? -2 : -1);
    } else {
        resp_put_integer(writer, (int64_t)((from_ms + key->remaining_ms + unit_ms / 2) / unit_ms));
    }
}

void reply_put(struct redis_front *front, struct resp_writer *writer, enum form form,
               struct bytes pattern, const Reply *reply)
{
    REQUIRE(form != FORM_TEXT && form != FORM_LATER);
    if (reply_put_failure(writer, reply)) return;
    switch (form) {
    case FORM_VALUE: put_value(writer, reply->has_value, reply->value); break;
    case FORM_VALUES: put_values(writer, reply); break;
    case FORM_STORED: put_stored(writer, reply->outcome == OUTCOME__OK); break;
    case FORM_COUNT: resp_put_integer(writer, count_of(reply)); break;
    case FORM_NUMBER: resp_put_integer(writer, reply->number); break;
    case FORM_PAGE: put_page(front, writer, pattern, reply); break;
    case FORM_LENGTH: resp_put_integer(writer, (int64_t)reply->value.len); break;
    case FORM_FIRST_VALUE: put_first_value(writer, reply); break;
    case FORM_STORED_IF: put_stored(writer, first_result(reply)->succeeded); break;
    case FORM_ONE_IF: resp_put_integer(writer, first_result(reply)->succeeded); break;
    case FORM_TYPE: resp_put_status(writer, first_key(reply) != NULL ? "string" : "none"); break;
    case FORM_SIZE: resp_put_integer(writer, (int64_t)first_result(reply)->count); break;
    case FORM_TTL: put_expiry(writer, reply, 0, 1000); break;
    case FORM_TTL_MS: put_expiry(writer, reply, 0, 1); break;
    case FORM_DEADLINE: put_expiry(writer, reply, node_wall_us(front->node) / 1000, 1000); break;
    case FORM_DEADLINE_MS: put_expiry(writer, reply, node_wall_us(front->node) / 1000, 1); break;
    case FORM_TEXT:
    case FORM_LATER: break;
    }
}
