/* In key order each page begins where the last ended. No other order can be continued like that, so
 * for those the range is fetched again in key order, and sorted here. */
#include "client/library/pages.h"

#include "client/core/request_copy.h"

#include <stdlib.h>

struct pages {
    RangeOptions asked;
    bool has_begun;
    uint64_t revision, position; /* Of the first reply. */
    StepResult result;
    StepResult *results[1];
    size_t capacity;
    struct arena arena;
    Request request; /* Its bytes follow. */
};

struct pages *pages_begin(const Request *request)
{
    if (request->action != ACTION__READ_TXN || request->n_steps != 1 ||
        request->steps[0]->options == NULL || request->steps[0]->range_end.len == 0)
        return NULL;
    struct pages *pages = allocate(sizeof *pages + request_copy_size(request));
    *pages = (struct pages){.asked = *request->steps[0]->options,
                            .result = STEP_RESULT__INIT,
                            .results = {&pages->result}};
    request_copy(&pages->request, request, pages + 1);
    return pages;
}

void pages_free(struct pages *pages)
{
    if (pages == NULL) return;
    arena_free(&pages->arena);
    free(pages->result.keys);
    free(pages);
}

static void gather(struct pages *pages, const StepResult *page)
{
    StepResult *result = &pages->result;
    result->more = page->more;
    result->keys = array_reserve(result->keys, &pages->capacity, result->n_keys + page->n_keys + 1,
                                 sizeof(KeyValue *));
    for (size_t i = 0; i < page->n_keys; i++) {
        KeyValue *copy = result->keys[result->n_keys++] =
            arena_allocate(&pages->arena, sizeof *copy);
        *copy = *page->keys[i];
        copy->key = field_of_bytes(arena_copy(&pages->arena, bytes_of_field(copy->key)));
        copy->value = field_of_bytes(arena_copy(&pages->arena, bytes_of_field(copy->value)));
    }
}

static uint64_t number_of(const KeyValue *key, Attribute attribute)
{
    if (attribute == ATTRIBUTE__BY_CHANGE_COUNT) return key->change_count;
    return attribute == ATTRIBUTE__BY_CREATE_REVISION ? key->create_revision : key->mod_revision;
}

static int compare_keys(const void *left, const void *right, void *context)
{
    const RangeOptions *asked = context;
    const KeyValue *a = *(KeyValue *const *)left;
    const KeyValue *b = *(KeyValue *const *)right;
    uint64_t of_a = number_of(a, asked->sort_by);
    uint64_t of_b = number_of(b, asked->sort_by);
    int order = asked->sort_by == ATTRIBUTE__BY_VALUE
                    ? bytes_compare(bytes_of_field(a->value), bytes_of_field(b->value))
                    : (of_a > of_b) - (of_a < of_b);
    if (order == 0) return bytes_compare(bytes_of_field(a->key), bytes_of_field(b->key));
    return (order < 0) != (asked->descending != 0) ? -1 : 1;
}

static void sort(struct pages *pages)
{
    StepResult *result = &pages->result;
    qsort_r(result->keys, result->n_keys, sizeof(KeyValue *), compare_keys, &pages->asked);
    result->more = pages->asked.limit != 0 && result->n_keys > pages->asked.limit;
    if (result->more) result->n_keys = pages->asked.limit;
    for (size_t i = 0; pages->asked.keys_only && i < result->n_keys; i++)
        result->keys[i]->value.len = 0;
}

static bool is_cut_short(const StepResult *page, const RangeOptions *options)
{
    return page->more && page->n_keys > 0 && (options->limit == 0 || page->n_keys < options->limit);
}

static void move_past(struct pages *pages, const StepResult *page)
{
    Step *step = pages->request.steps[0];
    if (step->options->limit != 0) step->options->limit -= page->n_keys;
    struct bytes last = bytes_of_field(page->keys[page->n_keys - 1]->key);
    uint8_t *bound = arena_allocate(&pages->arena, last.size + 1);
    bytes_copy_to(bound, last);
    bound[last.size] = 0;
    if (step->options->descending) {
        step->range_end = field_of_bytes(bytes_of(bound, last.size));
    } else {
        step->key = field_of_bytes(bytes_of(bound, last.size + 1));
    }
}

static void begin_in_key_order(RangeOptions *options)
{
    options->keys_only = options->keys_only && options->sort_by != ATTRIBUTE__BY_VALUE;
    options->sort_by = ATTRIBUTE__BY_KEY;
    options->descending = false;
    options->limit = 0;
}

static void conclude(struct pages *pages, Reply *whole)
{
    bool needs_sort = pages->asked.sort_by != ATTRIBUTE__BY_KEY;
    if (needs_sort && pages->result.more) {
        reply__init(whole);
        whole->outcome = OUTCOME__INVALID;
        whole->message = "a range of more than 1 GiB can be read only in key order";
        return;
    }
    if (needs_sort) sort(pages);
    whole->revision = pages->revision;
    whole->position = pages->position;
    whole->results = pages->results;
}

Request *pages_take(struct pages *pages, const Reply *reply, Reply *whole)
{
    *whole = *reply;
    if (reply->outcome != OUTCOME__OK || reply->n_results != 1) return NULL;
    RangeOptions *options = pages->request.steps[0]->options;
    const StepResult *page = reply->results[0];
    if (!pages->has_begun) {
        if (!is_cut_short(page, options)) return NULL;
        pages->has_begun = true;
        pages->revision = reply->revision;
        pages->position = reply->position;
        pages->result.count = page->count;
        if (options->revision == 0) options->revision = reply->revision;
        if (options->sort_by != ATTRIBUTE__BY_KEY) {
            begin_in_key_order(options);
            return &pages->request;
        }
    }
    gather(pages, page);
    if (is_cut_short(page, options) && pages->arena.allocated < PAGES_SIZE_MAX) {
        move_past(pages, page);
        return &pages->request;
    }
    conclude(pages, whole);
    return NULL;
}
