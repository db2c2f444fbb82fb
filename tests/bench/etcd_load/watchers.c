/* Watchers of all the keys, each on a stream of its own. The load is the only writer, and changes
 * one key in a revision. So each watcher must get every revision, in order. */
#include "proto/support/system.h"
#include "tests/bench/etcd_load/etcd_messages.h"
#include "tests/bench/etcd_load/generator.h"

#include <stdlib.h>

enum { WATCH_CREATED = 3, WATCH_EVENTS = 11, EVENT_KEY = 2 };

static void advance(struct watcher *watcher, uint64_t revision)
{
    watcher->generator->watched_sum += revision - watcher->revision;
    watcher->revision = revision;
}

static void take_event(struct watcher *watcher, struct bytes message, uint64_t now_ns)
{
    struct generator *generator = watcher->generator;
    struct fields event, key;
    if (!fields_read(message, &event) || !fields_read(event.strings[EVENT_KEY], &key) ||
        key.numbers[KEY_MOD_REVISION] != watcher->revision + 1 ||
        key.strings[KEY_VALUE].size != generator->config.value_size) {
        generator_blame(generator, "an event is missing, repeated or malformed");
        return;
    }
    advance(watcher, watcher->revision + 1);
    if (!generator->shape->counts_events) return;
    generator->result.by_action[ASK_PUT]++;
    generator_count(generator, load_u64(key.strings[KEY_VALUE].data), now_ns);
}

static void on_message(struct grpc_call *call, struct bytes message)
{
    struct watcher *watcher = CONTAINER_OF(call, struct watcher, call);
    struct generator *generator = watcher->generator;
    struct fields response;
    if (watcher->revision == 0 && fields_read(message, &response) &&
        response.numbers[WATCH_CREATED] != 0) {
        advance(watcher, etcd_revision(&response));
        generator->revision = max_u64(generator->revision, watcher->revision);
        generator->begun_count++;
        return;
    }
    uint64_t now_ns = system_monotonic_ns();
    struct cursor in = cursor_over(message);
    for (struct field field; field_next(&in, &field);) {
        if (field.number == WATCH_EVENTS) take_event(watcher, field.bytes, now_ns);
    }
}

static void on_ended(struct grpc_call *call, struct bytes reply, const char *failure)
{
    (void)reply;
    generator_blame(CONTAINER_OF(call, struct watcher, call)->generator,
                    failure != NULL ? failure : "a watch has ended");
}

void watchers_start(struct generator *generator)
{
    generator->watchers = allocate_zeroed(generator->watcher_count, sizeof *generator->watchers);
    for (size_t i = 0; i < generator->watcher_count; i++) {
        struct watcher *watcher = &generator->watchers[i];
        *watcher = (struct watcher){.call = {.on_done = on_ended, .on_message = on_message},
                                    .generator = generator};
        struct buffer *out = grpc_prepare(&watcher->call);
        size_t create = field_begin(out, 1);
        put_whole_range(generator, (struct bytes){0}, out);
        field_put_number(out, 6, !generator->shape->counts_events); /* Kubernetes wants prev_kv. */
        field_end(out, create);
        grpc_start(&generator->links[i % generator->link_count].channel, &watcher->call,
                   "/etcdserverpb.Watch/Watch");
    }
}

uint64_t watchers_lag(const struct generator *generator)
{
    uint64_t count = generator->watcher_count;
    uint64_t owed = generator->revision * count;
    return owed > generator->watched_sum ? (owed - generator->watched_sum + count - 1) / count : 0;
}

void watchers_free(struct generator *generator)
{
    for (size_t i = 0; generator->watchers != NULL && i < generator->watcher_count; i++)
        grpc_call_free(&generator->watchers[i].call);
    free(generator->watchers);
}
