#include "server/node/transport/hello.h"

#include "server/node/transport/internal.h"

static void send_as(struct link *link, uint32_t id, uint64_t cluster_id, Hello *hello, Frame *rest)
{
    hello->wire_version = WIRE_VERSION;
    hello->party = PARTY__REPLICA;
    hello->id = id;
    hello->cluster_id = cluster_id;
    hello->feature_level = link->transport->runtime->core.settings.feature_level_known;
    rest->hello = hello;
    link_send_untagged(link, rest);
    if (hello->outcome != OUTCOME__OK) link->is_ending = true;
}

void hello_send(struct link *link, uint64_t cluster_id, Hello *hello, Frame *rest)
{
    send_as(link, link->transport->runtime->core.self, cluster_id, hello, rest);
}

static Hello refusal(Outcome outcome, const struct error *why)
{
    REQUIRE(outcome != OUTCOME__OK);
    Hello hello = HELLO__INIT;
    hello.outcome = outcome;
    hello.message = (char *)why->message;
    return hello;
}

void hello_refuse(struct link *link, uint64_t cluster_id, Outcome outcome, const struct error *why)
{
    Hello hello = refusal(outcome, why);
    hello_send(link, cluster_id, &hello, &(Frame)FRAME__INIT);
}

void hello_deny(struct link *link, const struct error *why)
{
    admission_log_denial(link, why->message);
    Hello hello = refusal(OUTCOME__DENIED, why);
    send_as(link, 0, 0, &hello, &(Frame)FRAME__INIT);
}
