/* The driver's part of a follower's saved state, with the merge's position in it. The input is a
 * list of changes to a sound state from the middle of a run, and the checksums are mended after
 * them, so that the fuzzer gets past those. Whatever is restored must take the rest of the run. */
#include "tests/sim/check/saved_state.h"
#include "tests/unit/audit/sound_run.h"
#include "tracer/audit/driver/driver.h"

#define HEADER_SIZE 16
#define CHECKSUM_SIZE 8
#define STEPS_BEFORE_SAVE 1500

static const struct driver_options options = {
    .check.shrink = 8, .required = LEVEL_R3, .follows = true};

static void record_run(struct trace_set *traces, struct buffer *state)
{
    static struct scene scene;
    struct error error;
    sound_run_record(&scene, &(struct random){1}, 400);
    for (size_t i = 0; i < scene.stream_count; i++)
        REQUIRE(
            trace_set_add_bytes(traces, "stream", buffer_bytes(&scene.streams[i].file), &error));
    REQUIRE(trace_set_select(traces, 0, &error));
    struct driver *driver = driver_create(traces, &options, NULL);
    REQUIRE(driver_advance(driver, STEPS_BEFORE_SAVE) == DRIVER_BUSY);
    driver_settle(driver);
    REQUIRE(driver_save(driver, put_piece, state, &error));
    driver_destroy(driver);
}

/* The position comes first, and ends with a checksum of its own. */
static void mend_checksums(uint8_t *header, uint8_t *own, size_t size)
{
    struct cursor in = cursor_over(bytes_of(own, size));
    struct bytes position = cursor_sized(&in);
    if (!in.failed && position.size >= CHECKSUM_SIZE) {
        position.size -= CHECKSUM_SIZE;
        store_u64(own + (position.data - own) + position.size, bytes_hash(position, 0));
    }
    store_u64(header + HEADER_SIZE - CHECKSUM_SIZE, bytes_hash(bytes_of(own, size), 0));
}

static void finish_run(struct driver *driver)
{
    enum driver_status status;
    do {
        status = driver_advance(driver, SIZE_MAX);
    } while (status == DRIVER_RETURNS);
    driver_settle(driver);
    struct driver_report report;
    driver_report(driver, &report);
    driver_report_free(&report);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct trace_set traces;
    static struct buffer sound;
    if (sound.size == 0) record_run(&traces, &sound);
    struct buffer state = {0};
    buffer_put(&state, buffer_bytes(&sound));
    uint8_t *own = state.data + HEADER_SIZE;
    size_t own_size = load_u32(state.data + 4);
    for (struct cursor input = cursor_over(bytes_of(data, size)); input.left > 0;) {
        size_t at = cursor_u32(&input) % own_size;
        own[at] ^= cursor_u8(&input);
    }
    mend_checksums(state.data, own, own_size);

    struct error error;
    struct cursor input = cursor_over(buffer_bytes(&state));
    struct driver *driver = driver_restore(&traces, &options, NULL, take_piece, &input, &error);
    REQUIRE(driver != NULL || size > 0);
    buffer_free(&state);
    if (driver != NULL) finish_run(driver);
    driver_destroy(driver);
    return 0;
}
