/* The clients of tests/cluster/chaos. They know only the public library, and judge by values alone,
 * so their verdict owes nothing to the traces or the auditor.
 *
 *   chaos-load run ENDPOINTS SEED >LEDGER    works until its standard input ends
 *   chaos-load check ENDPOINTS <LEDGER       reads every key of the ledger back
 *
 * A ledger's key is put once and deleted at most once, so no later write can hide a lost one. */
#include <lightcone.h>

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define STORE_COUNT 4
#define CLIENTS_PER_STORE 3
#define CLIENT_COUNT (STORE_COUNT * CLIENTS_PER_STORE)
#define PAUSE_US 40000 /* Between one client's operations: 300 a second in all, at most. */
#define SHARED_KEY_COUNT 4
#define TEXT_SIZE 64
#define DOUBTS_MAX 65536
#define CHECKS_IN_FLIGHT_MAX 64
#define WRONG_SHOWN_MAX 20
#define TIMEOUT_MS 3000
#define HEALED_TIMEOUT_MS 60000

static const char *const store_names[STORE_COUNT] = {"raft", "abd", "abd-single", "quorum"};

enum fate { FATE_DONE, FATE_REFUSED, FATE_UNKNOWN, FATE_COUNT };

struct client {
    pthread_t thread;
    struct lightcone *library;
    enum lightcone_store store;
    unsigned number, seed;
    uint64_t serial, timeout_ms;
    uint64_t fates[FATE_COUNT];

    /* Its own register holds the last acknowledged serial, or one whose fate is unknown. */
    uint64_t acknowledged, doubts[DOUBTS_MAX];
    size_t doubt_count;
    /* Its own counter, on raft. */
    uint64_t increments[FATE_COUNT];
};

static atomic_bool stopping;
static atomic_uint wrong_count;

#define WRONG(format, ...)                                                                         \
    (void)(wrong_count++ < WRONG_SHOWN_MAX && fprintf(stderr, "WRONG: " format "\n", __VA_ARGS__))

static enum fate fate_of(const struct lightcone_result *result)
{
    if (result->outcome <= LIGHTCONE_OUT_OF_RANGE) return FATE_DONE;
    return result->outcome <= LIGHTCONE_DENIED ? FATE_REFUSED : FATE_UNKNOWN;
}

static const struct lightcone_result *execute(struct client *client, enum lightcone_action action,
                                              const char *key, const char *value)
{
    struct lightcone_request request = lightcone_request_for(action);
    request.store = client->store;
    request.key = lightcone_text(key);
    request.value = lightcone_text(value);
    request.delta = action == LIGHTCONE_INCR;
    request.timeout_ms = client->timeout_ms;
    usleep(PAUSE_US);
    const struct lightcone_result *result = lightcone_execute(client->library, &request);
    client->fates[fate_of(result)]++;
    if (result->outcome == LIGHTCONE_INVALID) WRONG("%s: %s", key, result->message);
    return result;
}

static void write_new_key(struct client *client)
{
    char key[TEXT_SIZE];
    snprintf(key, sizeof key, "once/%u/%" PRIu64, client->number, client->serial);
    enum fate fate = fate_of(execute(client, LIGHTCONE_PUT, key, key));
    bool is_present = fate == FATE_DONE;
    if (is_present && rand_r(&client->seed) % 4 == 0) {
        fate = fate_of(execute(client, LIGHTCONE_DEL, key, ""));
        is_present = fate == FATE_REFUSED;
    }
    if (fate != FATE_UNKNOWN)
        printf("%s %s %s\n", store_names[client->store], key, is_present ? "present" : "absent");
}

static void write_own_register(struct client *client)
{
    char key[TEXT_SIZE], value[TEXT_SIZE];
    if (client->doubt_count == DOUBTS_MAX) return;
    snprintf(key, sizeof key, "register/%u", client->number);
    snprintf(value, sizeof value, "%" PRIu64, client->serial);
    enum fate fate = fate_of(execute(client, LIGHTCONE_PUT, key, value));
    if (fate == FATE_DONE) client->acknowledged = client->serial;
    if (fate == FATE_UNKNOWN) client->doubts[client->doubt_count++] = client->serial;
}

/* A missing key reads as 0. */
static bool read_own_number(struct client *client, const char *kind, uint64_t *number)
{
    char key[TEXT_SIZE];
    snprintf(key, sizeof key, "%s/%u", kind, client->number);
    const struct lightcone_result *result = execute(client, LIGHTCONE_GET, key, "");
    *number = result->outcome == LIGHTCONE_OK ? strtoull(result->value.data, NULL, 10) : 0;
    if (fate_of(result) != FATE_DONE && client->timeout_ms == HEALED_TIMEOUT_MS)
        WRONG("%s cannot be read from the healed cluster: %s", key, result->message);
    return fate_of(result) == FATE_DONE;
}

static void check_own_register(struct client *client)
{
    uint64_t found;
    if (!read_own_number(client, "register", &found) || found == client->acknowledged) return;
    for (size_t i = 0; i < client->doubt_count; i++) {
        if (client->doubts[i] == found) return;
    }
    WRONG("%s register/%u holds %" PRIu64 " after %" PRIu64 " was acknowledged",
          store_names[client->store], client->number, found, client->acknowledged);
}

static void check_own_counter(struct client *client)
{
    uint64_t found, least = client->increments[FATE_DONE];
    uint64_t most = least + client->increments[FATE_UNKNOWN];
    if (read_own_number(client, "counter", &found) && (found < least || found > most))
        WRONG("counter/%u is %" PRIu64 ", not from %" PRIu64 " to %" PRIu64, client->number, found,
              least, most);
}

static void increment_own_counter(struct client *client)
{
    char key[TEXT_SIZE];
    snprintf(key, sizeof key, "counter/%u", client->number);
    client->increments[fate_of(execute(client, LIGHTCONE_INCR, key, ""))]++;
    check_own_counter(client);
}

/* These races are for the auditor to judge. */
static void contend(struct client *client)
{
    static const enum lightcone_action actions[] = {LIGHTCONE_GET, LIGHTCONE_GET, LIGHTCONE_GET,
                                                    LIGHTCONE_PUT, LIGHTCONE_PUT, LIGHTCONE_DEL};
    char key[TEXT_SIZE], value[TEXT_SIZE] = "";
    enum lightcone_action action =
        actions[(size_t)rand_r(&client->seed) % (sizeof actions / sizeof *actions)];
    snprintf(key, sizeof key, "shared/%d", rand_r(&client->seed) % SHARED_KEY_COUNT);
    if (action == LIGHTCONE_PUT)
        snprintf(value, sizeof value, "%u/%" PRIu64, client->number, client->serial);
    execute(client, action, key, value);
}

static void *work(void *argument)
{
    struct client *client = argument;
    for (client->serial = 1; !stopping; client->serial++) {
        int choice = rand_r(&client->seed) % 10;
        if (choice < 3) {
            write_new_key(client);
        } else if (choice == 3) {
            write_own_register(client);
        } else if (choice == 4) {
            check_own_register(client);
        } else if (choice == 5 && client->store == LIGHTCONE_RAFT) {
            increment_own_counter(client);
        } else {
            contend(client);
        }
    }
    client->timeout_ms = HEALED_TIMEOUT_MS;
    check_own_register(client);
    if (client->store == LIGHTCONE_RAFT) check_own_counter(client);
    lightcone_close(client->library);
    return NULL;
}

static struct lightcone *open_library(const char *endpoints, uint64_t flags)
{
    char error[256];
    struct lightcone_options options = lightcone_options_for(endpoints);
    options.timeout_ms = HEALED_TIMEOUT_MS;
    options.flags = flags;
    struct lightcone *library = lightcone_open(&options, error, sizeof error);
    if (library != NULL) return library;
    fprintf(stderr, "chaos-load: %s\n", error);
    exit(2);
}

static void run(const char *endpoints, unsigned seed)
{
    static struct client clients[CLIENT_COUNT];
    for (unsigned i = 0; i < CLIENT_COUNT; i++) {
        struct client *client = &clients[i];
        client->number = i;
        client->store = (enum lightcone_store)(i % STORE_COUNT);
        client->seed = seed * CLIENT_COUNT + i;
        client->timeout_ms = TIMEOUT_MS;
        /* Most stay where they land, so that followers and cut-off replicas get requests too. */
        client->library = open_library(endpoints, i < STORE_COUNT ? 0 : LIGHTCONE_STAY);
        if (pthread_create(&client->thread, NULL, work, client) != 0) abort();
    }
    fputs("The clients are running\n", stderr);
    while (getchar() != EOF) continue;
    stopping = true;

    for (unsigned store = 0; store < STORE_COUNT; store++) {
        uint64_t fates[FATE_COUNT] = {0};
        for (unsigned i = store; i < CLIENT_COUNT; i += STORE_COUNT) {
            pthread_join(clients[i].thread, NULL);
            for (size_t fate = 0; fate < FATE_COUNT; fate++) fates[fate] += clients[i].fates[fate];
        }
        fprintf(stderr, "%s: %" PRIu64 " answered, %" PRIu64 " refused, %" PRIu64 " unknown\n",
                store_names[store], fates[FATE_DONE], fates[FATE_REFUSED], fates[FATE_UNKNOWN]);
    }
}

struct entry {
    char store[TEXT_SIZE], key[TEXT_SIZE], state[TEXT_SIZE];
};

static void compare_with_entry(void *context, const struct lightcone_result *result)
{
    struct entry *entry = context;
    const char *found = lightcone_outcome_name(result->outcome);
    if (result->outcome == LIGHTCONE_NOT_FOUND) found = "absent";
    if (result->outcome == LIGHTCONE_OK) {
        size_t size = strlen(entry->key);
        bool same = result->value.size == size && memcmp(result->value.data, entry->key, size) == 0;
        found = same ? "present" : "another value";
    }
    if (strcmp(found, entry->state) != 0)
        WRONG("%s %s should be %s, and is %s", entry->store, entry->key, entry->state, found);
    free(entry);
}

static void check(const char *endpoints)
{
    struct lightcone *library = open_library(endpoints, 0);
    struct entry line;
    size_t count = 0;
    for (; scanf("%63s %63s %63s", line.store, line.key, line.state) == 3; count++) {
        struct entry *entry = malloc(sizeof *entry);
        if (entry == NULL) abort();
        *entry = line;
        struct lightcone_request request = lightcone_request_for(LIGHTCONE_GET);
        request.key = lightcone_text(entry->key);
        while (request.store < STORE_COUNT && strcmp(store_names[request.store], line.store) != 0)
            request.store++;
        if (lightcone_submit(library, &request, compare_with_entry, entry) != LIGHTCONE_OK) {
            WRONG("%s %s: %s", line.store, line.key, lightcone_submit_error(library));
            free(entry);
        }
        while (lightcone_pending(library) >= CHECKS_IN_FLIGHT_MAX) lightcone_poll(library, -1);
    }
    while (lightcone_pending(library) > 0) lightcone_poll(library, -1);
    lightcone_close(library);
    printf("Read %zu keys back: %u wrong\n", count, (unsigned)wrong_count);
}

int main(int argc, char **argv)
{
    if (argc == 4 && strcmp(argv[1], "run") == 0) {
        run(argv[2], (unsigned)strtoul(argv[3], NULL, 10));
    } else if (argc == 3 && strcmp(argv[1], "check") == 0) {
        check(argv[2]);
    } else {
        fputs("Usage: chaos-load run ENDPOINTS SEED | check ENDPOINTS\n", stderr);
        return 2;
    }
    return wrong_count > 0 || fflush(stdout) != 0;
}
