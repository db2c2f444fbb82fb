/* Calls as such: their limits, deadlines, tokens, and what a stopping replica does with them. */
#include "proto/etcd/fields.h"
#include "proto/etcd/grpc.h"
#include "tests/unit/server/etcd/rig.h"

#include <criterion/criterion.h>

#define HEADERS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define READER "the-token-of-a-reader"
#define WRITER "the-token-of-a-writer"

TestSuite(etcd_calls, .fini = rig_close);

static struct rpc *begin_put(const char *const *headers)
{
    Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
    put.key = TEXT("k");
    struct rpc *rpc = rpc_open("KV/Put", headers);
    rpc_send(rpc, &put.base);
    rpc_half_close(rpc);
    return rpc;
}

static void assert_ends(struct rpc *rpc, enum grpc_status status, const char *text)
{
    rpc_wait(rpc);
    cr_assert(rpc->status == (int)status && strstr(rpc->message, text), "%d: %s", rpc->status,
              rpc->message);
}

static struct rpc *send_bytes(const char *method, struct bytes bytes)
{
    struct rpc *rpc = rpc_open(method, NULL);
    rpc_send_bytes(rpc, bytes);
    rpc_half_close(rpc);
    return rpc;
}

static struct rpc *send_nested(size_t depth)
{
    struct buffer txn = {0};
    size_t *starts = arena_allocate(&rig.arena, 2 * depth * sizeof *starts);
    for (size_t i = 0; i < 2 * depth; i++) starts[i] = field_begin(&txn, i % 2 == 0 ? 2 : 4);
    for (size_t i = 2 * depth; i-- > 0;) field_end(&txn, starts[i]);
    struct rpc *rpc = send_bytes("KV/Txn", buffer_bytes(&txn));
    buffer_free(&txn);
    return rpc;
}

Test(etcd_calls, what_is_beyond_a_limit_ends_its_own_call_and_no_other)
{
    rig_open(NULL);
    assert_ends(send_nested(127), GRPC_OK, "");
    assert_ends(send_nested(50000), GRPC_INVALID_ARGUMENT, "too many operations");
    assert_ends(send_bytes("KV/Put", bytes_of_string("\x0a\x7f")), GRPC_INTERNAL, "not a valid");

    static char large[2 * MIB + 1];
    assert_ends(send_bytes("KV/Put", bytes_of(large, sizeof large)), GRPC_RESOURCE_EXHAUSTED,
                "larger than max");
    Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
    put.key = TEXT("k");
    put.value = field_of_bytes(bytes_of(large, 3 * MIB / 2));
    assert_ends(rpc_call("KV/Put", &put.base), GRPC_INVALID_ARGUMENT, "request is too large");

    memset(large, 'h', 17 * KIB);
    struct rpc *wordy = begin_put(HEADERS("x-long", large));
    rpc_wait(wordy);
    cr_assert_neq(wordy->reset_code, NGHTTP2_NO_ERROR);
    assert_ends(send_bytes("Cluster/MemberAdd", (struct bytes){0}), GRPC_UNIMPLEMENTED,
                "kv-cli member add");
    cr_assert_eq(rig_put("k", 1), 2);
}

Test(etcd_calls, thousands_of_streams_run_at_once_and_may_all_be_cancelled)
{
    rig_open(NULL);
    static struct rpc *puts[3000], *watches[3000];
    for (size_t i = 0; i < COUNT_OF(puts); i++) {
        puts[i] = begin_put(NULL);
        watches[i] = rpc_open("Watch/Watch", NULL);
    }
    rig_settle();
    for (size_t i = 0; i < COUNT_OF(puts); i++) {
        assert_ends(puts[i], GRPC_OK, "");
        rpc_cancel(watches[i]);
    }
    cr_assert_eq(rig_put("k", 1), COUNT_OF(puts) + 2);
    cr_assert(!rig.was_sent_away);
}

Test(etcd_calls, a_client_that_keeps_resetting_streams_is_sent_away)
{
    rig_open(NULL);
    for (size_t round = 0; round < 1000 && !rig.was_sent_away; round++) {
        static struct rpc *calls[1000];
        for (size_t i = 0; i < COUNT_OF(calls); i++) calls[i] = rpc_open("KV/Put", NULL);
        rig_run();
        for (size_t i = 0; i < COUNT_OF(calls); i++) rpc_cancel(calls[i]);
        rig_run();
    }
    cr_assert(rig.was_sent_away);
}

Test(etcd_calls, a_call_ends_at_its_deadline)
{
    rig_open(NULL);
    struct rpc *watch = rpc_open("Watch/Watch", HEADERS("grpc-timeout", "2S"));
    for (int i = 0; i < 190; i++) rig_run();
    cr_assert(!watch->is_closed);
    assert_ends(watch, GRPC_DEADLINE_EXCEEDED, "deadline");
}

Test(etcd_calls, below_the_feature_level_a_call_waits_and_then_learns_why)
{
    struct node_config config = node_default_config();
    config.core.feature_level_known = 0;
    rig_open(&config);
    struct rpc *put = begin_put(NULL);
    rig_settle();
    cr_assert(!put->is_closed);
    assert_ends(put, GRPC_UNAVAILABLE, "level");
}

Test(etcd_calls, a_stopping_replica_sends_its_clients_elsewhere_with_nothing_half_done)
{
    rig_open(NULL);
    struct rpc *watch = rpc_open("Watch/Watch", NULL);
    struct rpc *unfinished = rpc_open("KV/Put", NULL);
    rig_settle();
    node_retire(rig.lone.node);
    rig_run();
    cr_assert(rig.was_sent_away && !etcd_front_is_deserted(rig.front));
    rpc_send_bytes(unfinished, bytes_of_string("\x0a\x01k"));
    rpc_half_close(unfinished);
    rpc_wait(unfinished);
    cr_assert_eq(unfinished->reset_code, NGHTTP2_REFUSED_STREAM);
    assert_ends(watch, GRPC_UNAVAILABLE, "server stopped");
    for (int i = 0; i < 50; i++) rig_run();
    cr_assert(etcd_front_is_deserted(rig.front));
    cr_assert_eq(node_status(rig.lone.node).revision, 1);
}

Test(etcd_calls, a_client_that_is_sent_away_has_its_calls_served_and_no_later_one_runs)
{
    rig_open(NULL);
    struct rpc *unfinished = rpc_open("KV/Put", NULL);
    rig_settle();
    etcd_front_wind_down(rig.front);
    struct rpc *late = begin_put(NULL);
    rig_settle();
    cr_assert(rig.was_sent_away && late->is_closed);
    cr_assert_eq(late->reset_code, NGHTTP2_REFUSED_STREAM);
    rpc_send_bytes(unfinished, bytes_of_string("\x0a\x01k"));
    rpc_half_close(unfinished);
    assert_ends(unfinished, GRPC_OK, "");
    cr_assert_eq(node_status(rig.lone.node).revision, 2);
}

static void allow(struct access_policy *policy, struct token_digest digest, enum access access)
{
    memcpy(policy->tokens[policy->token_count].digest, digest.bytes, TOKEN_DIGEST_SIZE);
    policy->tokens[policy->token_count++].access = access;
}

static struct token_digest credential_of(const char *token)
{
    return access_credential(&(struct certificate){0}, bytes_of_string(token));
}

Test(etcd_calls, each_call_is_judged_by_its_own_token_for_as_long_as_it_lasts)
{
    struct node_config config = node_default_config();
    struct access_policy *policy = &config.admission.policy;
    allow(policy, credential_of(WRITER), ACCESS_WRITE);
    allow(policy, credential_of(READER), ACCESS_READ);
    rig_open(&config);
    struct rpc *watch = rpc_open("Watch/Watch", HEADERS("token", READER));
    assert_ends(begin_put(HEADERS("token", READER)), GRPC_PERMISSION_DENIED, "permission denied");
    assert_ends(begin_put(HEADERS("authorization", "Bearer " WRITER)), GRPC_OK, "");
    assert_ends(begin_put(NULL), GRPC_INVALID_ARGUMENT, "user name is empty");
    assert_ends(begin_put(HEADERS("token", "a-guess")), GRPC_UNAUTHENTICATED, "invalid auth token");

    cr_assert(!watch->is_closed);
    policy->token_count = 1;
    admission_change_policy(node_transport(rig.lone.node), policy);
    assert_ends(watch, GRPC_UNAUTHENTICATED, "invalid auth token");
    assert_ends(begin_put(HEADERS("token", WRITER)), GRPC_OK, "");
}

Test(etcd_calls, a_token_that_is_revoked_before_the_message_comes_writes_nothing)
{
    struct node_config config = node_default_config();
    struct access_policy *policy = &config.admission.policy;
    allow(policy, credential_of(READER), ACCESS_READ);
    allow(policy, credential_of(WRITER), ACCESS_WRITE);
    rig_open(&config);
    struct rpc *put = rpc_open("KV/Put", HEADERS("token", WRITER));
    rpc_open("Watch/Watch", HEADERS("token", READER)); /* This keeps the connection open. */
    rig_settle();
    policy->token_count = 1;
    admission_change_policy(node_transport(rig.lone.node), policy);
    rpc_send_bytes(put, bytes_of_string("\x0a\x01k"));
    rpc_half_close(put);
    assert_ends(put, GRPC_UNAUTHENTICATED, "invalid auth token");
    cr_assert_eq(node_status(rig.lone.node).revision, 1);
}

Test(etcd_calls, a_certificate_has_the_role_of_its_name_and_the_name_is_no_token)
{
    const char *name = "kube-apiserver-etcd-client";
    struct node_config config = node_default_config();
    config.admission.policy.has_tls = true;
    allow(&config.admission.policy, access_digest_name(bytes_of_string(name)), ACCESS_WRITE);
    rig_open(&config);
    assert_ends(begin_put(HEADERS("token", name)), GRPC_UNAUTHENTICATED, "invalid auth token");
    struct certificate certificate = {.is_present = true,
                                      .name = access_digest_name(bytes_of_string("another"))};
    link_secured(rig.channel.link, &certificate);
    assert_ends(begin_put(NULL), GRPC_INVALID_ARGUMENT, "user name is empty");
    certificate.name = access_digest_name(bytes_of_string(name));
    link_secured(rig.channel.link, &certificate);
    assert_ends(begin_put(NULL), GRPC_OK, "");
}
