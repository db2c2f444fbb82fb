/* Calls every function of the first release's header, and prints what does not vary between runs.
 * It is compiled against each release, so it may use nothing newer.
 *
 *   library_user ENDPOINTS PREFIX NEW_ID NEW_ADDRESS */
#include <lightcone.h>

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#define KEY_COUNT 3
#define PIPELINED_COUNT 200
#define TIMEOUT_MS 30000

static struct lightcone *client;
static const char *prefix;
static char keys[KEY_COUNT][64];

static void show(const char *what, const struct lightcone_result *result)
{
    printf("%s: %s, value '%.*s', number %" PRId64 ", version %d, message %d, more %d\n", what,
           lightcone_outcome_name(result->outcome), result->has_value ? (int)result->value.size : 0,
           result->has_value ? (const char *)result->value.data : "", result->number,
           result->version != 0, result->message[0] != '\0', result->more);
    for (size_t i = 0; i < result->item_count; i++) {
        const struct lightcone_item *item = &result->items[i];
        printf("  '%s' is '%s', version %d\n", (const char *)item->key.data + strlen(prefix),
               (const char *)item->value.data, item->version != 0);
    }
}

static struct lightcone_request request_on_key(enum lightcone_action action)
{
    struct lightcone_request request = lightcone_request_for(action);
    request.key = lightcone_text(keys[0]);
    return request;
}

static void use_stores(void)
{
    struct lightcone_bytes key = lightcone_text(keys[0]);
    for (enum lightcone_store store = LIGHTCONE_RAFT; store <= LIGHTCONE_QUORUM; store++) {
        show("put", lightcone_put(client, store, key, lightcone_text("one")));
        show("get", lightcone_get(client, store, key));
        show("del", lightcone_del(client, store, key));
        show("get", lightcone_get(client, store, key));
    }
    show("incr", lightcone_incr(client, key, -7));
    show("overflow", lightcone_incr(client, key, INT64_MIN));
    show("cas", lightcone_cas(client, key, lightcone_text("-7"), lightcone_text("text")));
    show("cas again", lightcone_cas(client, key, lightcone_text("-7"), lightcone_text("text")));
    show("incr of text", lightcone_incr(client, key, 1));
    show("empty key", lightcone_get(client, LIGHTCONE_RAFT, lightcone_text("")));
}

static void use_modes(void)
{
    struct lightcone_request get = request_on_key(LIGHTCONE_GET);
    for (; get.consistency <= LIGHTCONE_STALE; get.consistency++)
        show("consistency", lightcone_execute(client, &get));

    struct lightcone_request put = request_on_key(LIGHTCONE_PUT);
    put.value = put.expected_value = lightcone_text("same");
    put.return_previous = true;
    for (; put.condition <= LIGHTCONE_IF_VERSION; put.condition++) {
        const struct lightcone_result *result = lightcone_execute(client, &put);
        show("condition", result);
        put.expected_version = result->version;
    }

    put = request_on_key(LIGHTCONE_PUT);
    put.quorum = 3;
    show("quorum on raft", lightcone_execute(client, &put));
    put.store = LIGHTCONE_QUORUM;
    show("quorum", lightcone_execute(client, &put));
}

static void use_several_keys(void)
{
    struct lightcone_item items[KEY_COUNT];
    for (size_t i = 0; i < KEY_COUNT; i++)
        items[i] = (struct lightcone_item){lightcone_text(keys[i]), lightcone_text("many"), 0};
    struct lightcone_request many = lightcone_request_for(LIGHTCONE_PUT_MANY);
    many.items = items;
    many.item_count = KEY_COUNT;
    show("put-many", lightcone_execute(client, &many));

    struct lightcone_request list = lightcone_request_for(LIGHTCONE_LIST);
    list.key = lightcone_text(prefix);
    list.after = items[0].key;
    list.limit = 1;
    show("list", lightcone_execute(client, &list));

    many.action = LIGHTCONE_DEL_MANY;
    many.item_count = KEY_COUNT - 1;
    show("del-many", lightcone_execute(client, &many));
    many.action = LIGHTCONE_GET_MANY;
    many.item_count = KEY_COUNT;
    show("get-many", lightcone_execute(client, &many));
}

static void add_number(void *context, const struct lightcone_result *result)
{
    *(int64_t *)context += result->number;
}

static void use_pipeline(void)
{
    int64_t sum = 0;
    struct lightcone_request incr = request_on_key(LIGHTCONE_INCR);
    incr.delta = 1;
    for (int i = 0; i < PIPELINED_COUNT; i++) lightcone_submit(client, &incr, add_number, &sum);
    while (lightcone_pending(client) > 0) {
        struct pollfd wanted = {.fd = lightcone_fd(client), .events = POLLIN};
        poll(&wanted, 1, lightcone_poll_timeout(client));
        lightcone_poll(client, 0);
    }
    printf("sum: %" PRId64 "\n", sum);

    incr.store = LIGHTCONE_ABD;
    enum lightcone_outcome outcome = lightcone_submit(client, &incr, add_number, &sum);
    printf("submit: %d, message %d\n", outcome, lightcone_submit_error(client)[0] != '\0');
}

static void show_cluster(const struct lightcone_cluster *cluster)
{
    printf("cluster: id %d, writer %u, conflict '%s'\n", cluster->id != 0, cluster->writer,
           cluster->conflict);
    for (size_t i = 0; i < cluster->replica_count; i++) {
        const struct lightcone_replica *one = cluster->replicas[i];
        printf("  %u: member %d, learner %d, reachable %d, term %d, tracing %d, version %d, "
               "hashed %d\n",
               one->id, one->member, one->learner, one->reachable, one->term != 0, one->tracing,
               one->version[0] != '\0', one->hashed_index != 0);
    }
}

static bool count_bytes(void *context, const void *data, size_t size)
{
    *(size_t *)context += size;
    return data != NULL;
}

static void use_cluster(uint32_t new_id, const char *new_address)
{
    const struct lightcone_cluster *cluster;
    show("verify", lightcone_verify(client, &cluster));
    show_cluster(cluster);
    show("transfer", lightcone_leader_transfer(client, 2));
    show("add", lightcone_member_add(client, new_id, new_address));
    show("remove", lightcone_member_remove(client, new_id));
    printf("status: id %d\n", lightcone_status(client)->id != 0);
    size_t size = 0;
    show("backup", lightcone_backup(client, count_bytes, &size));
    printf("backup: bytes %d\n", size > 0);
}

int main(int argc, char **argv)
{
    if (argc != 5) return 2;
    prefix = argv[2];
    for (int i = 0; i < KEY_COUNT; i++) snprintf(keys[i], sizeof keys[i], "%s%d", prefix, i);

    char error[256] = "";
    struct lightcone_options options = lightcone_options_for("no port");
    bool opened = lightcone_open(&options, error, sizeof error) != NULL;
    printf("version %d, opened %d, message %d\n", lightcone_version()[0] != '\0', opened,
           error[0] != '\0');

    options = lightcone_options_for(argv[1]);
    options.timeout_ms = TIMEOUT_MS;
    options.attempt_timeout_ms = options.silence_timeout_ms = TIMEOUT_MS;
    options.flags = LIGHTCONE_STAY; /* So that even a stale read sees this client's writes. */
    client = lightcone_open(&options, error, sizeof error);
    if (client == NULL) return 1;
    use_stores();
    use_modes();
    use_several_keys();
    use_pipeline();
    use_cluster((uint32_t)strtoul(argv[3], NULL, 10), argv[4]);
    lightcone_close(client);
    return 0;
}
