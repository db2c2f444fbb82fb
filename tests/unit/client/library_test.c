/* The public API, against a stand-in replica on a thread. */
#include "client/include/lightcone.h"
#include "proto/support/cursor.h"
#include "proto/wire/frame.h"

#include <arpa/inet.h>
#include <criterion/criterion.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

static int listener;
static pthread_t replica;
static char endpoint[32];
static struct lightcone *client;

/* It echoes each key as the value; or hangs up after the handshake, reading nothing more. */
static atomic_bool hangs_up;
static atomic_int connections_closed;

static Frame *receive_frame(int fd, struct arena *arena)
{
    uint8_t header[FRAME_HEADER_SIZE];
    if (recv(fd, header, sizeof header, MSG_WAITALL) != sizeof header) return NULL;
    size_t size = load_u32(header);
    uint8_t *body = arena_allocate(arena, size);
    if (recv(fd, body, size, MSG_WAITALL) != (ssize_t)size) return NULL;
    return frame_decode(bytes_of(body, size), arena);
}

static void answer(int fd, const Frame *frame)
{
    struct frame_builder builder = {0};
    for (size_t i = 0; i < frame->n_requests; i++) {
        Reply reply = REPLY__INIT;
        reply.sequence = frame->requests[i]->sequence;
        reply.has_value = true;
        reply.value = frame->requests[i]->key;
        frame_add(&builder, FRAME_REPLY, &reply.base);
    }
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = PARTY__REPLICA;
    hello.id = 1;
    Tag tag = tag_make(1, 1, &(struct vector_clock){0});
    Frame rest = FRAME__INIT;
    if (frame->hello != NULL) rest.hello = &hello;
    if (frame->n_requests > 0) rest.tag = &tag;
    struct bytes bytes = frame_seal(&builder, &rest);
    send(fd, bytes.data, bytes.size, MSG_NOSIGNAL);
    frame_builder_free(&builder);
}

static void *serve(void *unused)
{
    for (int fd; (fd = accept(listener, NULL, NULL)) >= 0; connections_closed++) {
        struct arena arena = {0};
        for (const Frame *frame; (frame = receive_frame(fd, &arena)) != NULL;) {
            bool last = hangs_up;
            answer(fd, frame);
            if (last) break;
        }
        arena_free(&arena);
        close(fd);
    }
    return unused;
}

static void set_up(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    listener = socket(AF_INET, SOCK_STREAM, 0);
    cr_assert(bind(listener, (struct sockaddr *)&address, size) == 0 && listen(listener, 8) == 0);
    cr_assert_eq(getsockname(listener, (struct sockaddr *)&address, &size), 0);
    snprintf(endpoint, sizeof endpoint, "127.0.0.1:%d", ntohs(address.sin_port));
    cr_assert_eq(pthread_create(&replica, NULL, serve, NULL), 0);

    struct lightcone_options options = lightcone_options_for(endpoint);
    options.timeout_ms = options.silence_timeout_ms = 30000;
    client = lightcone_open(&options, NULL, 0);
}

static void tear_down(void)
{
    lightcone_close(client);
    shutdown(listener, SHUT_RDWR);
    pthread_join(replica, NULL);
    close(listener);
}

static struct lightcone_request get_of(const char *key)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_GET);
    request.key = lightcone_text(key);
    return request;
}

TestSuite(library, .init = set_up, .fini = tear_down, .timeout = 60);

Test(library, a_result_can_be_the_next_calls_argument)
{
    const struct lightcone_result *result = lightcone_get(client, 0, lightcone_text("hello"));
    result = lightcone_get(client, LIGHTCONE_RAFT, result->value);
    cr_assert_eq(result->outcome, LIGHTCONE_OK, "%s", result->message);
    cr_assert_str_eq(result->value.data, "hello");
}

Test(library, bad_options_and_requests_are_explained)
{
    char error[200];
    struct lightcone_options options = lightcone_options_for("127.0.0.1:1,nowhere");
    cr_assert_null(lightcone_open(&options, error, sizeof error));
    cr_assert_str_eq(error, "endpoints: 'nowhere' is not HOST:PORT");

    cr_assert_eq(lightcone_execute(client, NULL)->outcome, LIGHTCONE_INVALID);
    cr_assert_eq(lightcone_execute(client, &(struct lightcone_request){0})->outcome,
                 LIGHTCONE_INVALID);
    cr_assert_eq(lightcone_get(client, 0, (struct lightcone_bytes){NULL, 3})->outcome,
                 LIGHTCONE_INVALID);
    struct lightcone_request request = get_of("");
    cr_assert_eq(lightcone_submit(client, &request, NULL, NULL), LIGHTCONE_INVALID);
    cr_assert_not_null(strstr(lightcone_submit_error(client), "1 to 4096 bytes"));
}

Test(library, a_struct_from_a_later_header_works_until_its_new_member_is_set)
{
    struct {
        struct lightcone_request known;
        uint64_t added;
    } later = {get_of("k"), 0};
    later.known.struct_size = sizeof later;
    cr_assert_eq(lightcone_execute(client, &later.known)->outcome, LIGHTCONE_OK);
    later.added = 1;
    cr_assert_not_null(strstr(lightcone_execute(client, &later.known)->message, "upgrade"));
}

static void count_down(void *context, const struct lightcone_result *result)
{
    int *left = context;
    struct lightcone_request request = get_of("k");
    cr_assert_eq(result->outcome, LIGHTCONE_OK, "%s", result->message);
    cr_assert_eq(lightcone_execute(client, &request)->outcome, LIGHTCONE_INVALID);
    if (--*left > 0) cr_assert_eq(lightcone_submit(client, &request, count_down, left), 0);
}

Test(library, it_runs_inside_the_callers_event_loop)
{
    int left = 100;
    struct lightcone_request request = get_of("k");
    cr_assert_eq(lightcone_poll_timeout(client), -1);
    cr_assert_eq(lightcone_submit(client, &request, count_down, &left), LIGHTCONE_OK);
    size_t completed = 0;
    while (lightcone_pending(client) > 0) {
        poll(&(struct pollfd){lightcone_fd(client), POLLIN, 0}, 1, lightcone_poll_timeout(client));
        completed += lightcone_poll(client, 0);
    }
    cr_assert(left == 0 && completed == 100);
}

Test(library, a_connection_closed_between_calls_does_not_put_a_write_in_doubt)
{
    struct lightcone_bytes key = lightcone_text("k");
    lightcone_get(client, LIGHTCONE_ABD, key);
    hangs_up = true;
    lightcone_get(client, LIGHTCONE_ABD, key);
    while (connections_closed == 0) usleep(1000);
    hangs_up = false;
    usleep(2000); /* The library looks at its socket first only if the caller has been away. */
    cr_assert_eq(lightcone_put(client, LIGHTCONE_ABD, key, key)->outcome, LIGHTCONE_OK);
}

Test(library, writing_to_a_closed_connection_raises_no_signal)
{
    static char value[LIGHTCONE_VALUE_SIZE_MAX];
    signal(SIGPIPE, SIG_DFL);
    hangs_up = true;
    struct lightcone_request request = get_of("k");
    request.action = LIGHTCONE_PUT;
    request.value = (struct lightcone_bytes){value, sizeof value};
    for (int i = 0; i < 4; i++) lightcone_submit(client, &request, NULL, NULL);
    while (connections_closed < 4) lightcone_poll(client, 10);

    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    cr_assert_not(sigismember(&blocked, SIGPIPE));
    cr_assert_eq(lightcone_pending(client), 4);
}
