#include "tests/unit/server/steps.h"

#include <inttypes.h>
#include <stdio.h>

static Request valid(Request request)
{
    struct error why;
    cr_assert(request_validate(&request, &why), "%s", why.message);
    return request;
}

Request transaction_of(Action action, Step **steps, size_t count)
{
    Request request = request_for(STORE__RAFT, action, "");
    request.steps = steps;
    request.n_steps = count;
    return valid(request);
}

void start_with_revisions(void)
{
    start_cluster(3);
    core_of(1)->announced_level[2] = core_of(1)->announced_level[3] = FEATURE_LEVEL_KNOWN;
    elect(1);
    wait_ms(100);
}

const struct answer *ask_of_lease(uint32_t id, Action action, int64_t lease, uint64_t ttl_ms)
{
    Lease named = LEASE__INIT;
    named.id = lease;
    named.ttl_ms = ttl_ms;
    Request request = request_for(STORE__RAFT, action, "");
    request.lease = &named;
    return submit(id, valid(request));
}

const struct answer *compact(uint32_t id, uint64_t revision)
{
    Request request = request_for(STORE__RAFT, ACTION__COMPACT, "");
    request.revision = revision;
    return submit(id, valid(request));
}

static void put_result(struct buffer *out, const StepResult *result)
{
    if (result->succeeded) {
        buffer_put_string(out, "; yes");
        return;
    }
    buffer_printf(out, "; %" PRIu64, result->count);
    for (size_t i = 0; i < result->n_keys; i++) {
        const KeyValue *key = result->keys[i];
        buffer_put_u8(out, ' ');
        buffer_put(out, bytes_of_field(key->key));
        buffer_put_u8(out, '=');
        buffer_put(out, bytes_of(key->value.data, min_u64(key->value.len, 8)));
        buffer_printf(out, "@%" PRIu64 ".%" PRIu64 ".%" PRIu64, key->create_revision,
                      key->mod_revision, key->change_count);
    }
    if (result->more) buffer_put_string(out, " ...");
}

const char *summary_of(const struct answer *answer)
{
    static char text[1024];
    if (!answer->has_come || answer->outcome != OUTCOME__OK) return result_of(answer);
    struct buffer out = {0};
    buffer_printf(&out, "r%" PRIu64, answer->reply->revision);
    for (size_t i = 0; i < answer->reply->n_results; i++)
        put_result(&out, answer->reply->results[i]);
    snprintf(text, sizeof text, "%s", buffer_string(&out));
    buffer_free(&out);
    return text;
}
