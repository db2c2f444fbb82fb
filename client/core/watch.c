/* A watch, over all the connections that carry it.
 *
 * Each attempt is a WATCH with a sequence number of its own, which begins after the last revision
 * that was promised. Where only part of the next revision has been delivered, the new attempt
 * brings that part again, and it is passed over by count. A replica that is behind simply has
 * nothing to send until it gets there.
 *
 * None of these requests is ever sent twice, so none holds back the session's settled mark. */
#include "client/core/internal.h"
#include "client/core/request_copy.h"

#include <inttypes.h>
#include <stdlib.h>

struct watch {
    struct list link;  /* In `all`. */
    struct list queue; /* In `to_send`, while it has something to ask. */
    struct timer timer;
    uint64_t id; /* 0 once its owner is done with it. It stays until the replica is, too. */
    client_callback *callback;
    void *context;

    uint64_t timeout_ms, progress_ms; /* As its owner asked. */
    bool has_begun;                   /* Its owner has had the first reply. */
    uint64_t told_at_ms;
    uint64_t promised;      /* Every event through this revision has been delivered. */
    uint64_t partial_count; /* And so many of the next. */
    enum { NOTICE_UNWANTED, NOTICE_WANTED, NOTICE_COMING } notice;

    /* On this connection. */
    uint64_t sequence;         /* Of its WATCH, until the last reply. */
    uint64_t control_sequence; /* Of a cancel or a progress request, until the reply. */
    bool is_streaming;
    uint64_t repeats_left;

    Request request; /* Its bytes follow the watch. */
};

void watching_init(struct client_watches *watches)
{
    *watches = (struct client_watches){0};
    list_init(&watches->all);
    list_init(&watches->to_send);
}

void watching_free(struct client_watches *watches)
{
    LIST_FOR_EACH (link, &watches->all) free(CONTAINER_OF(link, struct watch, link));
    id_map_free(&watches->by_id);
    id_map_free(&watches->by_sequence);
    timers_free(&watches->timers);
}

static bool has_question(const struct watch *watch)
{
    if (watch->sequence == 0) return watch->id != 0;
    return watch->is_streaming && watch->control_sequence == 0 &&
           (watch->id == 0 || watch->notice == NOTICE_WANTED);
}

/* One of these two follows every change of state. */
static void requeue(struct client_watches *watches, struct watch *watch)
{
    if (!has_question(watch)) {
        list_remove(&watch->queue);
    } else if (list_is_empty(&watch->queue)) {
        list_append(&watches->to_send, &watch->queue);
    }
}

/* It also frees a watch that nobody needs any more. */
static void review(struct client_watches *watches, struct watch *watch)
{
    requeue(watches, watch);
    if (watch->id != 0 || watch->sequence != 0 || watch->control_sequence != 0) return;
    list_remove(&watch->link);
    watches->count--;
    free(watch);
}

Outcome client_core_watch(struct client_core *core, const Request *request,
                          client_callback *callback, void *context, uint64_t *stream,
                          struct error *error)
{
    struct client_watches *watches = &core->watches;
    REQUIRE(request->action == ACTION__WATCH);
    Outcome outcome = calls_check(core, request, error);
    if (outcome != OUTCOME__OK) return outcome;
    if (watches->count == CLIENT_WATCHES_MAX) {
        error_set(error, "this client already has %d watches", CLIENT_WATCHES_MAX);
        return OUTCOME__BUSY;
    }
    struct watch *watch = allocate(sizeof *watch + request_copy_size(request));
    *watch = (struct watch){
        .id = *stream = ++core->last_stream,
        .callback = callback,
        .context = context,
        .timeout_ms = min_u64(request->timeout_ms, CLIENT_DURATION_MAX_MS),
        .progress_ms = request->watch->progress_ms,
    };
    request_copy(&watch->request, request, watch + 1);
    watch->request.watch->progress_ms =
        min_u64(client_duration_or(watch->progress_ms, CLIENT_PROGRESS_MS), CLIENT_PROGRESS_MS);
    watch->request.timeout_ms = core->timing.attempt_ms;
    watch->request.attempt = 0;
    list_append(&watches->all, &watch->link);
    list_init(&watch->queue);
    watches->count++;
    id_map_put(&watches->by_id, 0, watch->id, watch);
    if (watch->timeout_ms != 0) timers_set(&watches->timers, &watch->timer, 0);
    requeue(watches, watch);
    return OUTCOME__OK;
}

static void disown(struct client_watches *watches, struct watch *watch)
{
    id_map_remove(&watches->by_id, 0, watch->id);
    timers_clear(&watches->timers, &watch->timer);
    watch->id = 0;
    review(watches, watch);
}

void *watching_cancel(struct client_watches *watches, uint64_t stream)
{
    struct watch *watch = id_map_get(&watches->by_id, 0, stream);
    if (watch == NULL) return NULL;
    void *context = watch->context;
    disown(watches, watch);
    return context;
}

bool client_core_request_progress(struct client_core *core, uint64_t stream)
{
    struct watch *watch = id_map_get(&core->watches.by_id, 0, stream);
    if (watch == NULL) return false;
    watch->notice = NOTICE_WANTED;
    requeue(&core->watches, watch);
    return true;
}

static void end(struct client_core *core, struct watch *watch, Reply reply)
{
    client_callback *callback = watch->callback;
    void *context = watch->context;
    reply.more = false;
    reply.revision = watch->promised;
    disown(&core->watches, watch);
    callback(context, &reply);
}

static void time_out(struct client_core *core, struct watch *watch)
{
    struct buffer causes = {0};
    buffer_put_string(&causes, core->watches.refusal.message);
    if (core->route.state != ROUTE_READY) route_describe(&core->route, &causes);
    struct error error;
    error_set(&error, "gave up after %" PRIu64 "ms: %s", watch->timeout_ms,
              causes.size > 0 ? buffer_string(&causes) : "no answer");
    buffer_free(&causes);
    end(core, watch, failure_of(OUTCOME__UNAVAILABLE, error.message));
}

/* A new watch's timer is due at once, since its time counts from this advance. */
void watching_expire(struct client_core *core)
{
    struct timers *timers = &core->watches.timers;
    for (struct timer *timer; (timer = timers_take_due(timers, core->now_ms)) != NULL;) {
        struct watch *watch = CONTAINER_OF(timer, struct watch, timer);
        if (timer->due_ms == 0) {
            timers_set(timers, timer, core->now_ms + watch->timeout_ms);
        } else {
            time_out(core, watch);
        }
    }
}

uint64_t watching_wake_at(const struct client_core *core)
{
    const struct client_watches *watches = &core->watches;
    uint64_t wake_at_ms = max_u64(timers_next_ms(&watches->timers), core->now_ms);
    if (list_is_empty(&watches->to_send) || core->closing) return wake_at_ms;
    if (watches->again_at_ms > core->now_ms) return min_u64(wake_at_ms, watches->again_at_ms);
    return route_takes_requests(core) && calls_have_window(&core->calls) ? core->now_ms
                                                                         : wake_at_ms;
}

static Request *make_control(struct client_watches *watches, struct watch *watch)
{
    request__init(&watches->control);
    watch__init(&watches->control_target);
    watches->control.action = watch->id == 0 ? ACTION__WATCH_CANCEL : ACTION__WATCH_PROGRESS;
    watches->control.timeout_ms = watch->request.timeout_ms;
    watches->control.watch = &watches->control_target;
    watches->control_target.sequence = watch->sequence;
    watch->notice = NOTICE_COMING;
    return &watches->control;
}

const Request *watching_next_request(struct client_core *core)
{
    struct client_watches *watches = &core->watches;
    if (list_is_empty(&watches->to_send) || core->now_ms < watches->again_at_ms ||
        !calls_have_window(&core->calls))
        return NULL;
    struct watch *watch = CONTAINER_OF(watches->to_send.next, struct watch, queue);
    struct error error;
    if (!route_offers(core, &watch->request, &error)) {
        watching_abandon(core, OUTCOME__INVALID, error.message);
        return NULL;
    }
    bool begins = watch->sequence == 0;
    Request *request = begins ? &watch->request : make_control(watches, watch);
    calls_number_once(core, request);
    id_map_put(&watches->by_sequence, 0, request->sequence, watch);
    if (begins) {
        watch->sequence = request->sequence;
        watch->repeats_left = watch->partial_count;
        if (watch->has_begun) request->watch->start_revision = watch->promised + 1;
    } else {
        watch->control_sequence = request->sequence;
    }
    requeue(watches, watch);
    return request;
}

struct watch *watching_find(const struct client_core *core, uint64_t sequence)
{
    return id_map_get(&core->watches.by_sequence, 0, sequence);
}

/* Comes last, since the owner may cancel the watch. */
static void tell(struct client_core *core, struct watch *watch, Reply reply)
{
    reply.more = true;
    watch->told_at_ms = core->now_ms;
    watch->callback(watch->context, &reply);
}

static void pause_requests(struct client_core *core)
{
    struct client_watches *watches = &core->watches;
    if (watches->again_at_ms <= core->now_ms)
        watches->again_at_ms = core->now_ms + retry_pause_ms(core, watches->failures++);
}

static void take_first(struct client_core *core, struct watch *watch, const Reply *reply)
{
    struct client_watches *watches = &core->watches;
    watches->failures = 0;
    watches->refusal.message[0] = '\0';
    route_served(core, &watch->request);
    watch->is_streaming = true;
    requeue(watches, watch);
    if (watch->has_begun || watch->id == 0) return;
    uint64_t start = watch->request.watch->start_revision;
    watch->has_begun = true;
    watch->promised = start != 0 ? start - 1 : reply->revision;
    timers_clear(&watches->timers, &watch->timer);
    tell(core, watch, *reply);
}

/* The replica may have been asked for more notices than the owner wants. */
static bool wants_notice(const struct client_core *core, const struct watch *watch)
{
    return watch->notice == NOTICE_COMING ||
           (watch->progress_ms != 0 &&
            core->now_ms - watch->told_at_ms + CLIENT_PROGRESS_MS > watch->progress_ms);
}

static void take_events(struct client_core *core, struct watch *watch, const Reply *reply)
{
    Reply news = *reply;
    size_t repeats = min_u64(watch->repeats_left, news.n_events);
    watch->repeats_left -= repeats;
    news.n_events -= repeats;
    news.events = news.n_events > 0 ? news.events + repeats : NULL;

    /* An owner who has part of a revision is told when it is whole. */
    bool completes_part = watch->partial_count > 0 && reply->revision > watch->promised;
    if (completes_part) watch->partial_count = 0;
    news.revision = watch->promised = max_u64(watch->promised, reply->revision);
    for (size_t i = 0; i < news.n_events; i++)
        watch->partial_count += news.events[i]->current->mod_revision > watch->promised;

    if (news.n_events == 0 && !completes_part) {
        if (repeats > 0 || !wants_notice(core, watch)) return;
        if (watch->notice == NOTICE_COMING && watch->control_sequence == 0)
            watch->notice = NOTICE_UNWANTED;
    }
    tell(core, watch, news);
}

static void forget_attempt(struct client_watches *watches, struct watch *watch)
{
    id_map_remove(&watches->by_sequence, 0, watch->sequence);
    watch->sequence = 0;
    watch->is_streaming = false;
    if (watch->notice == NOTICE_COMING) watch->notice = NOTICE_WANTED;
}

static void take_last(struct client_core *core, struct watch *watch, const Reply *reply)
{
    struct client_watches *watches = &core->watches;
    forget_attempt(watches, watch);
    if (watch->id == 0) {
        review(watches, watch);
    } else if (outcome_is_transient(reply->outcome) || reply->outcome == OUTCOME__UNKNOWN) {
        error_set(&watches->refusal, "%s: %s", core->route.endpoints[core->route.current].name,
                  reply->message);
        if (reply->outcome != OUTCOME__BUSY) route_move_on(core);
        pause_requests(core);
        review(watches, watch);
    } else {
        end(core, watch, *reply);
    }
}

/* A replica sends no notice before it has reached an attempt's start. If it is one short of that,
 * there is nothing to wait for. If it is further behind, it is asked again. */
static void take_control_reply(struct client_core *core, struct watch *watch, const Reply *reply)
{
    id_map_remove(&core->watches.by_sequence, 0, watch->control_sequence);
    watch->control_sequence = 0;
    bool is_awaited = watch->id != 0 && watch->notice == NOTICE_COMING;
    bool is_early = reply->revision < watch->request.watch->start_revision;
    bool is_caught_up = is_awaited && is_early && reply->outcome == OUTCOME__OK &&
                        reply->revision == watch->promised;
    if (is_caught_up) {
        watch->notice = NOTICE_UNWANTED;
        tell(core, watch, *reply);
        return;
    }
    if (reply->outcome != OUTCOME__OK || (is_awaited && is_early)) {
        watch->notice = NOTICE_WANTED;
        pause_requests(core);
    }
    review(&core->watches, watch);
}

static bool is_well_formed(const Reply *reply)
{
    for (size_t i = 0; i < reply->n_events; i++) {
        if (reply->events[i]->current == NULL) return false;
    }
    return true;
}

void watch_answered(struct client_core *core, struct watch *watch, const Reply *reply)
{
    if (reply->sequence == watch->control_sequence) {
        take_control_reply(core, watch, reply);
    } else if (!reply->more) {
        take_last(core, watch, reply);
    } else if (!watch->is_streaming) {
        take_first(core, watch, reply);
    } else if (watch->id != 0 && is_well_formed(reply)) {
        take_events(core, watch, reply);
    } else if (watch->id != 0) {
        end(core, watch, failure_of(OUTCOME__UNKNOWN, "the replica sent an event with no key"));
    }
}

void watching_connection_lost(struct client_watches *watches)
{
    if (watches->by_sequence.count == 0) return;
    LIST_FOR_EACH (link, &watches->all) {
        struct watch *watch = CONTAINER_OF(link, struct watch, link);
        forget_attempt(watches, watch);
        watch->control_sequence = 0;
        review(watches, watch);
    }
    id_map_free(&watches->by_sequence);
    watches->by_sequence = (struct id_map){0};
}

void watching_abandon(struct client_core *core, Outcome refusal, const char *reason)
{
    /* They are set aside first: what the callbacks begin gets its own chance. */
    struct list doomed;
    list_init(&doomed);
    LIST_FOR_EACH (link, &core->watches.all) {
        list_remove(link);
        list_append(&doomed, link);
    }
    while (!list_is_empty(&doomed)) {
        struct watch *watch = CONTAINER_OF(doomed.next, struct watch, link);
        list_remove(&watch->link);
        list_append(&core->watches.all, &watch->link);
        if (watch->id != 0) end(core, watch, failure_of(refusal, reason));
    }
}
