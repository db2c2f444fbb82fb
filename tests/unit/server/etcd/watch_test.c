/* Watch streams: flow control, whole revisions, and progress. */
#include "proto/etcd/grpc.h"
#include "tests/unit/server/etcd/rig.h"

#include <criterion/criterion.h>
#include <stdio.h>

static void open_rig(void)
{
    rig_open(NULL);
}

TestSuite(etcd_watch, .init = open_rig, .fini = rig_close);

static const Etcd__WatchResponse *receive(struct rpc *stream)
{
    return rpc_receive(stream, &etcd__watch_response__descriptor);
}

static Etcd__WatchCreateRequest watch_of(const char *key, const char *range_end)
{
    Etcd__WatchCreateRequest create = ETCD__WATCH_CREATE_REQUEST__INIT;
    create.key = TEXT(key);
    create.range_end = TEXT(range_end);
    return create;
}

static void ask_to_create(struct rpc *stream, Etcd__WatchCreateRequest create)
{
    Etcd__WatchRequest request = ETCD__WATCH_REQUEST__INIT;
    request.kind_case = ETCD__WATCH_REQUEST__KIND_CREATE_REQUEST;
    request.create_request = &create;
    rpc_send(stream, &request.base);
}

static struct rpc *open_watch(Etcd__WatchCreateRequest create)
{
    struct rpc *stream = rpc_open("Watch/Watch", NULL);
    ask_to_create(stream, create);
    cr_assert(receive(stream)->created);
    return stream;
}

static void ask_for_progress(struct rpc *stream)
{
    Etcd__WatchRequest request = ETCD__WATCH_REQUEST__INIT;
    request.kind_case = ETCD__WATCH_REQUEST__KIND_PROGRESS_REQUEST;
    request.progress_request = &(Etcd__Empty)ETCD__EMPTY__INIT;
    rpc_send(stream, &request.base);
}

static void assert_revisions(struct rpc *stream, int64_t first, int64_t last)
{
    while (first <= last) {
        const Etcd__WatchResponse *response = receive(stream);
        cr_assert_not_null(response, "revision %d does not come", (int)first);
        for (size_t i = 0; i < response->n_events; i++)
            cr_assert_eq(response->events[i]->kv->mod_revision, first++);
    }
}

Test(etcd_watch, one_that_stops_reading_costs_little_holds_up_nobody_and_catches_up)
{
    struct rpc *slow = open_watch(watch_of("k", ""));
    struct rpc *quick = open_watch(watch_of("k", ""));
    slow->is_stalled = true;
    int64_t first = rig_put("k", 1), last = first;
    for (int i = 0; i < 160; i++) last = rig_put("k", 64 * KIB);
    assert_revisions(quick, first, last);
    nghttp2_submit_ping(rig.session, 0, NULL);
    rig_settle();
    cr_assert_eq(rig.ping_count, 1);
    cr_assert(slow->response.size <= 2 * MIB);
    size_t held = admission_stats(node_transport(rig.lone.node))->buffered_size;
    cr_assert(held > 0 && held < MIB, "%zu", held);

    rpc_resume(slow);
    assert_revisions(slow, first, last);
    cr_assert_null(receive(slow));
}

static void delete_large_keys(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        char key[16];
        snprintf(key, sizeof key, "k/%zu", i);
        rig_put(key, 700 * KIB);
    }
    Etcd__DeleteRangeRequest deletion = ETCD__DELETE_RANGE_REQUEST__INIT;
    deletion.key = TEXT("k/");
    deletion.range_end = TEXT("k0");
    cr_assert_eq(rpc_call("KV/DeleteRange", &deletion.base)->status, GRPC_OK);
}

Test(etcd_watch, a_large_revision_comes_in_one_response_or_in_adjacent_fragments)
{
    Etcd__WatchCreateRequest create = watch_of("k/", "k0");
    create.prev_kv = true;
    create.filters =
        (Etcd__WatchCreateRequest__Filter[]){ETCD__WATCH_CREATE_REQUEST__FILTER__NOPUT};
    create.n_filters = 1;
    struct rpc *whole = open_watch(create);
    create.fragment = true;
    struct rpc *cut = open_watch(create);
    ask_to_create(cut, create);
    cr_assert(receive(cut)->created);
    delete_large_keys(5);

    cr_assert_eq(receive(whole)->n_events, 5);
    for (int watcher = 0; watcher < 2; watcher++) {
        const Etcd__WatchResponse *parts[] = {receive(cut), NULL, NULL};
        for (size_t i = 1; i < COUNT_OF(parts); i++) parts[i] = receive(cut);
        for (size_t i = 0; i < COUNT_OF(parts); i++) {
            cr_assert_eq(parts[i]->watch_id, parts[0]->watch_id);
            cr_assert_eq(parts[i]->n_events, i < 2 ? 2 : 1);
            cr_assert_eq(parts[i]->fragment, i < 2);
        }
    }
    cr_assert_null(receive(whole));
    cr_assert_null(receive(cut));
}

Test(etcd_watch, events_are_not_held_for_a_rest_of_their_revision_that_has_none)
{
    rig_close();
    struct node_config config = node_default_config();
    config.core.slice_work_max = KIB;
    rig_open(&config);
    for (int i = 0; i < 60; i++) {
        char key[16];
        snprintf(key, sizeof key, "k/%02d", i);
        rig_put(key, 1);
    }
    struct rpc *stream = open_watch(watch_of("k/00", ""));
    delete_large_keys(0);
    rig_settle();
    const Etcd__WatchResponse *response = receive(stream);
    cr_assert_not_null(response);
    cr_assert_eq(response->n_events, 1);
    cr_assert_eq(response->header->revision, response->events[0]->kv->mod_revision);
    cr_assert_null(receive(stream));
}

Test(etcd_watch, progress_is_promised_only_for_a_revision_that_every_watcher_has)
{
    struct rpc *stream = open_watch(watch_of("a", ""));
    ask_to_create(stream, watch_of("b", ""));
    cr_assert(receive(stream)->created);
    int64_t revision = rig_put("other", 1);
    ask_for_progress(stream);
    const Etcd__WatchResponse *notice = receive(stream);
    cr_assert(notice->watch_id == -1 && notice->n_events == 0);
    cr_assert_eq(notice->header->revision, revision);
    cr_assert_null(receive(stream));

    Etcd__WatchCreateRequest future = watch_of("c", "");
    future.start_revision = revision + 2;
    ask_to_create(stream, future);
    ask_for_progress(stream);
    cr_assert(receive(stream)->created);
    cr_assert_null(receive(stream));
    rig_put("other", 1);
    rig_put("other", 1);
    cr_assert_null(receive(stream), "the first two watchers were noticed at an older revision");
    ask_for_progress(stream);
    cr_assert_eq(receive(stream)->header->revision, revision + 2);
}

Test(etcd_watch, only_a_watcher_that_asked_gets_regular_notices)
{
    Etcd__WatchCreateRequest create = watch_of("a", "");
    struct rpc *stream = open_watch(create);
    create.progress_notify = true;
    ask_to_create(stream, create);
    int64_t id = receive(stream)->watch_id;
    rpc_half_close(stream);
    int64_t revision = rig_put("other", 1);
    for (int i = 0; i < 110; i++) rig_run();
    const Etcd__WatchResponse *notice = receive(stream);
    cr_assert(notice->watch_id == id && notice->header->revision == revision);
    cr_assert_null(receive(stream));
}
