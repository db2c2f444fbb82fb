/* The JSON gateway over HTTP/1.1. */
#include "tests/unit/server/etcd/rig.h"

#include <criterion/criterion.h>

static void open_rig(void)
{
    rig_open(NULL);
}

TestSuite(etcd_gateway, .init = open_rig, .fini = rig_close);

static const char *request_of(const char *path, const char *headers, const char *body)
{
    struct buffer text = {0};
    buffer_printf(&text, "POST %s HTTP/1.1\r\n%sContent-Length: %zu\r\n\r\n%s", path, headers,
                  strlen(body), body);
    buffer_put_u8(&text, '\0');
    const char *request = (const char *)arena_copy(&rig.arena, buffer_bytes(&text)).data;
    buffer_free(&text);
    return request;
}

static const char *ask(const char *request)
{
    struct lone_channel *channel = arena_allocate(&rig.arena, sizeof *channel);
    channel->host = NULL;
    return rig_exchange(channel, request);
}

static void assert_has(const char *answer, const char *part)
{
    cr_assert_not_null(strstr(answer, part), "%s lacks %s", answer, part);
}

Test(etcd_gateway, every_spelling_of_a_request_is_understood)
{
    static const char *const bodies[] = {
        "{\"key\":\"+/8=\",\"keys_only\":true,\"limit\":\"1\",\"sort_order\":\"DESCEND\"}",
        " {\"key\":\"-_8\",\"keysOnly\":true,\"limit\":1,\"sortOrder\":2,\"retry\":[{}]}\n",
        "{\"key\":\"+/8=\",\"keys_only\":true,\"limit\":1e0,\"range_end\":null,\"x\":\"}\\\"\"}",
    };
    rig_put("\xfb\xff", 1);
    for (size_t i = 0; i < COUNT_OF(bodies); i++)
        assert_has(ask(request_of("/v3beta/kv/range?x", "", bodies[i])),
                   "\"kvs\":[{\"key\":\"+/8=\",\"create_revision\":\"2\",\"mod_revision\":\"2\","
                   "\"version\":\"1\"}],\"count\":\"1\"}");
}

Test(etcd_gateway, a_bad_request_is_told_its_cause_and_changes_nothing)
{
    static const char *const cases[][2] = {
        {"", "key is not provided"},
        {"[]", "not a JSON object"},
        {"{\"key\":\"YQ==\"", "ends inside its JSON"},
        {"{\"key\":\"YQ==\",}", "not valid JSON"},
        {"{\"key\":\"Y!==\"}", "field key, which takes base64"},
        {"{\"key\":\"YQ=\"}", "field key, which takes base64"},
        {"{\"key\":\"YQ==\",\"lease\":1.5}", "field lease"},
        {"{\"key\":\"YQ==\",\"prev_kv\":\"yes\"}", "field prev_kv"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *answer = ask(request_of("/v3/kv/put", "", cases[i][0]));
        assert_has(answer, "HTTP/1.1 400");
        assert_has(answer, cases[i][1]);
    }
    char deep[600] = "{\"a\":";
    memset(deep + 5, '[', sizeof deep - 6);
    assert_has(ask(request_of("/v3/kv/put", "", deep)), "nested 512 deep");
    assert_has(ask(request_of("/v3/kv/put", "Origin: null\r\n", "{\"key\":\"YQ==\"}")), " 403 ");
    assert_has(ask("GET /v3/kv/put HTTP/1.1\r\n\r\n"), "use POST");
    assert_has(ask("POST / HTTP/1.1\r\nContent-Length: x\r\n\r\n"), "400 Bad Request");
    assert_has(ask("*1\r\n$4\r\nPING\r\n"), "-ERR this is a replica's port for etcd's clients");
    cr_assert_eq(node_status(rig.lone.node).revision, 1);
}

Test(etcd_gateway, pipelined_requests_are_answered_in_order_however_they_are_cut)
{
    struct buffer text = {0}, answers = {0};
    buffer_put_string(&text, request_of("/v3/kv/put", "", "{\"key\":\"YQ==\",\"value\":\"Yg==\"}"));
    buffer_put_string(&text, request_of("/v3/kv/range", "", "{\"key\":\"YQ==\"}"));
    buffer_put_string(&text, "GET /version HTTP/1.1\r\n\r\n");
    const char *whole = ask(buffer_string(&text));
    const char *value = strstr(whole, "\"value\":\"Yg==\"");
    cr_assert(value != NULL && strstr(value, "etcdserver") != NULL, "%s", whole);

    static struct lone_channel channel;
    for (size_t i = 0; i < text.size; i++)
        buffer_put_string(&answers, rig_exchange(&channel, (char[]){(char)text.data[i], '\0'}));
    cr_assert_eq(answers.size, strlen(whole));
    buffer_free(&text);
    buffer_free(&answers);
}

Test(etcd_gateway, a_watch_takes_requests_while_it_answers)
{
    static struct lone_channel channel;
    assert_has(rig_exchange(&channel, "POST /v3/watch HTTP/1.1\r\nExpect: 100-continue\r\n"
                                      "Transfer-Encoding: chunked\r\n\r\n"),
               "100 Continue");
    assert_has(rig_exchange(&channel, "21\r\n{\"create_request\":{\"key\":\"YQ==\"}}\r\n"),
               "\"created\":true}}\n");
    rig_put("a", 1);
    assert_has(rig_exchange(&channel, ""), "\"value\":\"YQ==\"}}]}}\n");
    assert_has(rig_exchange(&channel, "15\r\n{\"cancel_request\":{}}\r\n"), "\"canceled\":true");
}

Test(etcd_gateway, a_replica_is_healthy_only_once_it_can_serve_the_api)
{
    const char *answer = ask("GET /health HTTP/1.1\r\n\r\n");
    assert_has(answer, "HTTP/1.1 200");
    assert_has(answer, "\"health\":\"true\"");

    rig_close();
    struct node_config config = node_default_config();
    config.core.feature_level_known = 0;
    rig_open(&config);
    answer = ask("GET /health HTTP/1.1\r\n\r\n");
    assert_has(answer, "HTTP/1.1 503");
    assert_has(answer, "\"health\":\"false\"");
    assert_has(answer, "level");
}
