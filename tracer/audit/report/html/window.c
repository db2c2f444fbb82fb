#include "tracer/audit/report/html/window.h"

#include "proto/support/json_writer.h"
#include "proto/support/text.h"
#include "tracer/audit/report/html/scene_internal.h"

#include <inttypes.h>
#include <stdlib.h>

/* A key is named by its bytes, or as the reports print it. */
static uint32_t find_key(const struct history *history, struct bytes typed)
{
    uint32_t key = names_number(&history->keys, typed);
    struct buffer text = {0};
    if (key == NONE && history->kind != HISTORY_OF_TRACE) {
        json_put_bytes(&(struct json_writer){.out = &text}, NULL, typed);
        key = names_number(&history->keys, buffer_bytes(&text));
    }
    for (uint32_t i = 0; key == NONE && i < history->keys.count; i++) {
        struct bytes name = history->keys.texts[i];
        if (history->kind != HISTORY_OF_TRACE && name.size >= 2 && name.data[0] == '"')
            name = bytes_of(name.data + 1, name.size - 2);
        text.size = 0;
        text_put_escaped(&text, name);
        if (bytes_equal(buffer_bytes(&text), typed)) key = i;
    }
    buffer_free(&text);
    return key;
}

uint32_t window_centre_at(const struct history *history, struct stamp event)
{
    uint32_t at = 0;
    for (; at + 1 < history->operation_count; at++) {
        uint32_t responded = history->operations[at].responded;
        if (responded != NONE && clock_knows(moment_clock(&history->spacetime, responded), event))
            break;
    }
    return at;
}

static uint32_t centre_at_line(const struct history *history, uint64_t line)
{
    uint32_t nearest = 0;
    uint64_t least = UINT64_MAX;
    for (uint32_t i = 0; i < history->operation_count; i++) {
        uint64_t own = history->lines[i].invocation;
        uint64_t distance = max_u64(own, line) - min_u64(own, line);
        if (distance < least) nearest = i;
        least = min_u64(least, distance);
    }
    return nearest;
}

/* Takes a number and the character after it. A '\0' asks for the end of the text. */
static bool take_number(const char **text, char end, uint64_t *number)
{
    const char *stop = strchr(*text, end);
    if (stop == NULL || !text_parse_u64(bytes_of(*text, (size_t)(stop - *text)), number))
        return false;
    *text = stop + (end != '\0');
    return true;
}

bool place_parse(struct place *place, const char *around, bool is_trace, struct error *error)
{
    const char *text = around;
    *place = (struct place){PLACE_NUMBER, 0, 0, 0};
    if (take_number(&text, '\0', &place->number)) return true;
    place->kind = PLACE_SHARE;
    if (take_number(&text, '%', &place->number) && *text == '\0' && place->number <= 100)
        return true;
    text = around;
    place->kind = is_trace ? PLACE_EVENT : PLACE_LINE;
    uint64_t incarnation, event;
    if (is_trace && take_number(&text, ':', &place->replica) &&
        take_number(&text, '.', &incarnation) && take_number(&text, '\0', &event)) {
        place->counter = counter_make((uint32_t)incarnation, event);
        if (counter_incarnation(place->counter) != incarnation ||
            counter_event(place->counter) != event)
            place->replica = 0; /* So that no event is found. */
        return true;
    }
    if (!is_trace && strncmp(text, "line:", 5) == 0 &&
        text_parse_u64(bytes_of_string(text + 5), &place->number))
        return true;
    return error_set(error, "--around takes an operation's number, a share such as 50%%, or %s",
                     is_trace ? "an event such as 2:1.5120" : "a line such as line:120");
}

bool place_resolve(struct place *place, const char *around, uint64_t operation_count,
                   struct error *error)
{
    if (place->kind == PLACE_SHARE) {
        place->kind = PLACE_NUMBER;
        place->number = 1 + (operation_count - (operation_count > 0)) * place->number / 100;
        return true;
    }
    return place->kind != PLACE_NUMBER ||
           (place->number >= 1 && place->number <= operation_count) ||
           error_set(error, "--around %s: there are %" PRIu64 " operations, numbered from 1",
                     around, operation_count);
}

static bool parse_centre(struct window *window, const struct history *history, struct error *error)
{
    struct place place;
    if (!place_parse(&place, window->around, history->kind == HISTORY_OF_TRACE, error) ||
        !place_resolve(&place, window->around, history->operation_count, error))
        return false;
    if (place.kind != PLACE_EVENT) {
        window->centre = place.kind == PLACE_LINE ? centre_at_line(history, place.number)
                                                  : (uint32_t)(place.number - 1);
        return true;
    }
    struct stamp at = {spacetime_axis_of(&history->spacetime, place.replica), 0};
    if (at.axis != NONE)
        at.tick = axis_tick_exactly(&history->spacetime.axes[at.axis], place.counter);
    if (at.tick == 0)
        return error_set(error, "--around %s: the audited part of the trace has no such event",
                         window->around);
    window->centre = window_centre_at(history, at);
    return true;
}

bool window_parse(struct window *window, const struct history *history, const char *key,
                  const char *around, struct error *error)
{
    *window = (struct window){.has_key = key != NULL, .has_centre = around != NULL};
    window->around = around;
    if (key != NULL && (window->key = find_key(history, bytes_of_string(key))) == NONE)
        return error_set(error, "--key: no operation has the key '%s'", key);
    return around == NULL || parse_centre(window, history, error);
}

static bool is_wanted(const struct window *window, const struct history *history,
                      unsigned store_mask, const struct operation *operation)
{
    if (!(store_mask >> operation->store & 1) || operation->is_duplicate || operation->is_given ||
        operation->state == OPERATION_SKIPPED)
        return false;
    return !window->has_key || operation->key == window->key ||
           history_names_key(history, operation, history->keys.texts[window->key]);
}

static int compare_numbers(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

bool window_choose(const struct window *window, const struct history *history, unsigned store_mask,
                   size_t limit, struct sequence *chosen)
{
    struct sequence clients = {0};
    size_t low = window->centre, high = low;
    bool is_all = true, goes_back = false;
    while (is_all && (low > 0 || high < history->operation_count)) {
        bool is_back = low > 0 && (goes_back || high == history->operation_count);
        uint32_t number = (uint32_t)(is_back ? --low : high++);
        const struct operation *operation = &history->operations[number];
        if (!is_wanted(window, history, store_mask, operation)) continue;
        if (!sequence_contains(&clients, operation->client))
            sequence_add(&clients, operation->client);
        is_all = chosen->count < limit && clients.count <= SCENE_CLIENTS_MAX;
        if (is_all) sequence_add(chosen, number);
        goes_back = !is_back;
    }
    sequence_free(&clients);
    if (chosen->count > 0) qsort(chosen->items, chosen->count, sizeof(uint32_t), compare_numbers);
    return is_all;
}
