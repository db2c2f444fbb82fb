/* kv-cli's transactions. What parses must be something that the library can flatten, and an error
 * must say where it is. */
#include "client/cli/txn_syntax.h"
#include "client/library/translate.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};
    struct lightcone_step step;
    struct error error;
    if (txn_parse(bytes_of(data, size), &arena, &step, &error)) {
        Request request = REQUEST__INIT;
        request.action = ACTION__TXN;
        REQUIRE(translate_steps(&step, 1, &request, &arena, &error) || size > STEPS_MAX);
        REQUIRE(size > STEPS_MAX ||
                request.n_steps == 1 + request.steps[0]->then_count + request.steps[0]->else_count);
        request_validate(&request, &error);
    } else {
        REQUIRE(strncmp(error.message, "line ", 5) == 0 || strstr(error.message, "empty") != NULL);
    }
    arena_free(&arena);
    return 0;
}
