/* Guessing what was meant: by a mistyped variable, and by the first bytes on a connection. */
#include "proto/support/cursor.h"
#include "proto/support/environment.h"
#include "proto/wire/frame.h"
#include "proto/wire/protocol_guess.h"
#include "tests/unit/proto/fixtures.h"

static const struct program_spec program = {.name = "test"};

Test(guesses, a_mistyped_variable_gets_the_nearest_name)
{
    static const char *const cases[][2] = {
        {"KV_ENDPOINT=a", "KV_ENDPOINTS?"},   {"KV_DATADIR=a", "KV_DATA_DIR?"},
        {"KV_TIMEOTU=a", "KV_TIMEOUT?"},      {"KV_timeout=a", "KV_TIMEOUT?"},
        {"KV_TLS_CA_FILE=a", "KV_TLS_CA?"},   {"KV_DATA-DIR=a", "KV_DATA_DIR?"},
        {"KV_HTTP_PORT=80", "'test --help'"}, {"KV_=", "KV_ is not"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error warning;
        cr_assert_not(environment_check(&program, cases[i][0], &warning), "%s", cases[i][0]);
        assert_contains(warning.message, cases[i][1]);
    }
    char endless[2000] = "KV_";
    memset(endless + 3, 'A', sizeof endless - 4);
    struct error warning;
    cr_assert_not(environment_check(&program, endless, &warning));
}

Test(guesses, variables_of_kubernetes_and_of_others_are_left_alone)
{
    static const char *const settings[] = {
        "KV_PORT=tcp://10.0.0.1:7400",
        "KV_SERVICE_HOST=10.0.0.1",
        "KV_SERVICE_PORT=7400",
        "KV_SERVICE_PORT_REDIS=6379",
        "KV_PORT_7400_TCP_PROTO=tcp",
        "KV_COLLECTOR_PORT=tcp://10.0.0.2:7500",
        "KV_0_PORT_7400_TCP_PORT=7400",
        "KV_COLLECTOR_SERVICE_HOST=10.0.0.2",
        "KV_DATA_DIR=a",
        "KVM_DEVICE=a",
    };
    struct error warning;
    for (size_t i = 0; i < COUNT_OF(settings); i++)
        cr_assert(environment_check(&program, settings[i], &warning), "%s", warning.message);
}

Test(guesses, no_hello_is_taken_for_another_protocol)
{
    for (uint32_t size = 0; size <= HELLO_SIZE_MAX; size++) {
        uint8_t header[FRAME_HEADER_SIZE];
        store_u32(header, size);
        cr_assert_eq(protocol_guess(bytes_of(header, sizeof header)), PROTOCOL_NATIVE);
    }
    cr_assert_eq(protocol_guess(bytes_of_string("*1")), PROTOCOL_UNKNOWN);
    cr_assert_eq(protocol_guess(bytes_of_string("-NOAUTH")), PROTOCOL_REDIS);
    cr_assert_eq(protocol_guess(bytes_of_string("HTTP/1.1 400")), PROTOCOL_HTTP);
    cr_assert_eq(protocol_guess(bytes_of("\x16\x03\x01\x00", 4)), PROTOCOL_TLS);
}
