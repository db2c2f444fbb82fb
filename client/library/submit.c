/* Handing operations and streams to the core, and their results to the caller. */
#include "client/library/forks.h"
#include "client/library/internal.h"
#include "client/library/pages.h"
#include "client/library/translate.h"
#include "client/library/wire_request.h"

#include <stdlib.h>

/* Other operations' callbacks may read the last result until this call returns. */
struct blocking_call {
    bool finished;
    struct lightcone_result result;
    struct arena arena;
};

struct recipient {
    enum { OPERATION, WATCH, KEPT_LEASE } kind;
    lightcone_callback *callback;
    void *context;
    struct blocking_call *call; /* Takes the place of the callback. */
};

struct submission {
    struct lightcone *client;
    struct recipient recipient;
    struct pages *pages;
    bool has_own_timeout;
    size_t step_count;
    uint8_t step_kinds[];
};

static void discard(struct submission *submission)
{
    pages_free(submission->pages);
    free(submission);
}

/* The callback may cancel a stream, which frees the submission. */
static void deliver(const struct submission *submission, const Reply *reply)
{
    struct lightcone *client = submission->client;
    struct recipient to = submission->recipient;
    struct bytes kinds = bytes_of(submission->step_kinds, submission->step_count);
    client->completed++;
    if (to.call != NULL) {
        to.call->result = translate_reply(reply, kinds, true, &to.call->arena);
        to.call->finished = true;
    } else if (to.callback != NULL) {
        struct lightcone_result result = translate_reply(reply, kinds, false, &client->reply_arena);
        to.callback(to.context, &result);
        if (client->reply_arena.allocated > 0) arena_reset(&client->reply_arena);
    }
}

static client_callback on_reply;

/* Returns whether it has asked for another page. Otherwise `whole` is the result. */
static bool turn_page(struct submission *submission, const Reply *reply, Reply *whole)
{
    struct lightcone *client = submission->client;
    Request *next = pages_take(submission->pages, reply, whole);
    if (next == NULL) return false;
    if (!submission->has_own_timeout) next->timeout_ms = handle_timeout_ms(client);
    reply__init(whole);
    whole->outcome =
        driver_submit(&client->driver, next, on_reply, submission, &client->submit_error);
    whole->message = client->submit_error.message;
    return whole->outcome == OUTCOME__OK;
}

static void on_reply(void *context, const Reply *reply)
{
    struct submission *submission = context;
    bool is_last = submission->recipient.kind == OPERATION || !reply->more;
    Reply whole;
    if (handle_is_inherited(submission->client)) {
        /* The result is the parent's. */
    } else if (submission->pages == NULL) {
        deliver(submission, reply);
    } else if (turn_page(submission, reply, &whole)) {
        return;
    } else {
        deliver(submission, &whole);
    }
    if (is_last) discard(submission);
}

static Outcome hand_over(struct submission *submission, const Request *request, uint64_t *stream)
{
    struct driver *driver = &submission->client->driver;
    struct error *error = &submission->client->submit_error;
    Outcome outcome = OUTCOME__INVALID;
    switch (submission->recipient.kind) {
    case OPERATION:
        outcome = driver_submit(driver, request, on_reply, submission, error);
        if (outcome == OUTCOME__OK && !request_is_for_import(request))
            submission->pages = pages_begin(request);
        break;
    case WATCH:
        if (request->action == ACTION__WATCH)
            return driver_watch(driver, request, on_reply, submission, stream, error);
        error_set(error, "lightcone_watch takes a watch, not %s", action_name(request->action));
        break;
    case KEPT_LEASE:
        if (request->action == ACTION__LEASE_GRANT || request->action == ACTION__LEASE_RENEW)
            return driver_keep_lease(driver, request, on_reply, submission, stream, error);
        error_set(error, "lightcone_lease_keep takes a grant or a renewal, not %s",
                  action_name(request->action));
        break;
    }
    return outcome;
}

/* Turns the core's id of a stream into the caller's, and back. An id from before a fork names
 * nothing in the child. */
static uint64_t convert_stream(const struct lightcone *client, uint64_t stream)
{
    return stream ^ (client->generation << 48);
}

static Outcome submit(struct lightcone *client, Request *wire, struct recipient recipient,
                      uint64_t *id)
{
    struct submission *submission = allocate(sizeof *submission + wire->n_steps);
    *submission =
        (struct submission){client, recipient, NULL, wire->timeout_ms != 0, wire->n_steps};
    for (size_t i = 0; i < wire->n_steps; i++)
        submission->step_kinds[i] = (uint8_t)wire->steps[i]->kind;
    uint64_t timeout_ms = handle_timeout_ms(client);
    if (wire->timeout_ms == 0) wire->timeout_ms = timeout_ms;
    Outcome outcome = hand_over(submission, wire, id);
    if (outcome != OUTCOME__OK) discard(submission);
    return outcome;
}

static enum lightcone_outcome begin(struct lightcone *client,
                                    const struct lightcone_request *request,
                                    struct recipient recipient, uint64_t *stream)
{
    handle_adopt_if_inherited(client);
    Request wire;
    Outcome outcome = OUTCOME__INVALID;
    uint64_t id = 0;
    if (translate_request(request, &wire, &client->request_arena, &client->submit_error))
        outcome = submit(client, &wire, recipient, &id);
    if (stream != NULL) *stream = id != 0 ? convert_stream(client, id) : 0;
    if (client->request_arena.allocated > 0) arena_reset(&client->request_arena);
    return (enum lightcone_outcome)outcome;
}

enum lightcone_outcome lightcone_submit(struct lightcone *client,
                                        const struct lightcone_request *request,
                                        lightcone_callback *callback, void *context)
{
    return begin(client, request, (struct recipient){OPERATION, callback, context, NULL}, NULL);
}

enum lightcone_outcome lightcone_watch(struct lightcone *client,
                                       const struct lightcone_request *request,
                                       lightcone_callback *callback, void *context,
                                       uint64_t *stream)
{
    return begin(client, request, (struct recipient){WATCH, callback, context, NULL}, stream);
}

enum lightcone_outcome lightcone_lease_keep(struct lightcone *client,
                                            const struct lightcone_request *request,
                                            lightcone_callback *callback, void *context,
                                            uint64_t *stream)
{
    return begin(client, request, (struct recipient){KEPT_LEASE, callback, context, NULL}, stream);
}

bool lightcone_watch_progress(struct lightcone *client, uint64_t stream)
{
    handle_adopt_if_inherited(client);
    return driver_request_progress(&client->driver, convert_stream(client, stream));
}

bool lightcone_cancel(struct lightcone *client, uint64_t stream)
{
    handle_adopt_if_inherited(client);
    struct submission *submission = driver_cancel(&client->driver, convert_stream(client, stream));
    if (submission == NULL) return false;
    discard(submission);
    return true;
}

static const struct lightcone_result *end_call(struct lightcone *client,
                                               const struct blocking_call *call)
{
    client->spare_arena = client->result_arena;
    arena_reset(&client->spare_arena);
    client->result_arena = call->arena;
    client->result = call->result;
    return &client->result;
}

const struct lightcone_result *handle_conclude(struct lightcone *client,
                                               enum lightcone_outcome outcome, const char *message)
{
    struct blocking_call call = {.arena = client->spare_arena};
    Reply reply = REPLY__INIT;
    reply.outcome = (Outcome)outcome;
    reply.message = (char *)message;
    call.result = translate_reply(&reply, (struct bytes){0}, true, &call.arena);
    return end_call(client, &call);
}

const struct lightcone_result handle_nested_call = {
    .outcome = LIGHTCONE_INVALID,
    .message = "a callback cannot make a blocking call: use lightcone_submit",
    .value = {"", 0},
};

/* `outcome` is that of submitting it. */
static const struct lightcone_result *
await_call(struct lightcone *client, struct blocking_call *call, enum lightcone_outcome outcome)
{
    if (outcome != LIGHTCONE_OK)
        return handle_conclude(client, outcome, client->submit_error.message);
    uint64_t generation = client->generation;
    while (!call->finished && generation == forks_generation()) lightcone_poll(client, -1);
    if (!call->finished)
        return handle_conclude(client, LIGHTCONE_UNKNOWN,
                               "a callback forked: the parent has the result");
    return end_call(client, call);
}

const struct lightcone_result *lightcone_execute(struct lightcone *client,
                                                 const struct lightcone_request *request)
{
    if (client->working) return &handle_nested_call;
    struct blocking_call call = {.arena = client->spare_arena};
    struct recipient recipient = {.kind = OPERATION, .call = &call};
    return await_call(client, &call, begin(client, request, recipient, NULL));
}

const struct lightcone_result *handle_execute(struct lightcone *client, Request *request)
{
    REQUIRE(!client->working && !handle_is_inherited(client));
    struct blocking_call call = {.arena = client->spare_arena};
    struct recipient recipient = {.kind = OPERATION, .call = &call};
    Outcome outcome = submit(client, request, recipient, &(uint64_t){0});
    return await_call(client, &call, (enum lightcone_outcome)outcome);
}
