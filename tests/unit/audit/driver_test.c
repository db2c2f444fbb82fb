/* Audits in bounded memory, of runs that are longer than a stretch. */
#include "tests/sim/check/saved_state.h"
#include "tests/unit/audit/sound_run.h"
#include "tests/unit/audit/story.h"
#include "tracer/audit/check/certificate/stream_verify.h"
#include "tracer/audit/driver/certifier.h"
#include "tracer/audit/driver/drawing.h"
#include "tracer/audit/driver/positions.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/report.h"

#define FILLER_KEY_SIZE 500
#define SEED_COUNT 60

static struct trace_set traces;
static struct driver *driver;
static struct driver_report report;
static struct certifier certifier;
static struct buffer text, told;
static struct error error;
static uint64_t position;

static void begin(void)
{
    story_begin();
    position = 1;
}

static void forget(void)
{
    driver_report_free(&report);
    driver_destroy(driver);
    driver = NULL;
    trace_set_free(&traces);
    certifier_free(&certifier);
    certifier = (struct certifier){0};
}

static void end(void)
{
    forget();
    buffer_free(&text);
    buffer_free(&told);
    story_end();
}

TestSuite(driver, .init = begin, .fini = end);

/* Operations that are right, with keys so long that few of them weigh that much. */
static void let_pass(uint64_t weight)
{
    static const uint8_t key[FILLER_KEY_SIZE];
    for (uint64_t i = 1; i <= weight / FILLER_KEY_SIZE; i++) {
        position++;
        story_run(&bob, 1,
                  REQUEST(.action = ACTION__PUT, .key = {key, sizeof key}, .value = VALUE("1")),
                  WROTE(position));
        if (i % 200 == 0) scene_flush(&scene);
    }
}

static void put_x(const char *value)
{
    position++;
    story_run(&alice, 1, PUT("x", value), WROTE(position));
}

/* Replica 3 has not heard of the write, and nothing shows that it had ended. */
static void read_stale(void)
{
    static struct scene_client carol;
    carol = (struct scene_client){0};
    story_run_alone(&alice, 1, PUT("y", "1"), WROTE(position + 1));
    story_run_alone(&carol, 3, GET("z"), NOTHING(position));
    scene_hang_up(&scene, &carol, 3);
    scene_exchange(&scene, 1, 3, 0);
    position++;
}

static void note_violation(void *context, const struct violation *violation)
{
    (void)context;
    buffer_put(&told, buffer_bytes(&violation->rendering.why));
}

static void place(void *context, const struct placement *placement)
{
    certifier_place(context, placement);
}

static const struct driver_listener listener = {&certifier, note_violation, place, NULL};

static void start(const struct scene *run, const struct driver_options *options)
{
    for (size_t i = 0; i < run->stream_count; i++)
        cr_assert(
            trace_set_add_bytes(&traces, "trace", buffer_bytes(&run->streams[i].file), &error));
    cr_assert(trace_set_select(&traces, 0, &error));
    driver = driver_create(&traces, options, &listener);
}

/* Returns the levels, and leaves the text report in `text`. */
static const char *conclude(void)
{
    driver_report(driver, &report);
    text.size = 0;
    report_text(&text, &report.history, &report.findings, LEVEL_R3);
    return story_levels(&report.findings.whole);
}

static const char *stream(void)
{
    story_finish();
    start(&scene, &(struct driver_options){.required = LEVEL_R3, .draws = true});
    cr_assert_eq(driver_advance(driver, SIZE_MAX), DRIVER_END);
    return conclude();
}

Test(driver, a_stretch_gives_the_evidence_that_the_whole_history_does)
{
    let_pass(3 * POSITION_INTERVAL);
    read_stale();
    let_pass(3 * POSITION_INTERVAL);
    put_x("1"); /* Only now does the writer hand over its record of the result. */
    let_pass(6 * POSITION_INTERVAL);
    cr_assert_str_eq(stream() + 1, "VVV", "%s", buffer_string(&text));
    assert_levels(story_audit_scene(&scene, &(struct check_options){0}), "HVVV");
    cr_assert_eq(report.findings.whole.completed_count, audit.findings.whole.completed_count);
    struct buffer whole = {0};
    report_evidence_text(&whole, &audit.history, findings_evidence(&audit.findings), STORE__RAFT);
    assert_contains(buffer_string(&text), buffer_string(&whole));
    cr_assert_gt(findings_evidence(&report.findings)->rendering->scene.size, 0);
    buffer_free(&whole);
}

Test(driver, a_write_that_is_lost_long_afterwards_is_not_cleared_by_a_stretch)
{
    put_x("1");
    let_pass(STRETCH_WEIGHT_MAX + 2 * POSITION_INTERVAL);
    story_run(&alice, 2, GET("x"), NOTHING(position));
    let_pass(POSITION_INTERVAL);
    cr_assert_str_eq(stream(), "VVVV", "%s", buffer_string(&text));
    assert_contains(buffer_string(&text), "[2] put \"x\"");
    assert_contains(buffer_string(&told), "the last write of \"x\" is [2]");
    cr_assert_gt(findings_evidence(&report.findings)->rendering->scene.size, 0);
}

Test(driver, a_clients_own_events_clear_a_suspicion)
{
    let_pass(3 * POSITION_INTERVAL);
    struct trace_request get = GET("x", .consistency = CONSISTENCY__STALE);
    uint64_t before = position;
    scene_request(&scene, &alice, 0, &get, 1);
    put_x("1");
    get.attempt = 1;
    story_run_alone(
        &alice, 3, get,
        REPLY(.sequence = get.sequence, .outcome = OUTCOME__NOT_FOUND, .position = before));
    cr_assert_str_eq(stream(), "HHHH", "%s", buffer_string(&text));
    cr_assert_gt(report.cleared_count, 0);
    cr_assert_eq(told.size, 0);
}

Test(driver, a_follower_is_told_of_each_violation_across_restarts)
{
    struct driver_options options = {.required = LEVEL_R3, .follows = true};
    for (int i = 0; i < 2; i++) {
        let_pass(POSITION_INTERVAL / 8);
        read_stale();
    }
    let_pass(POSITION_INTERVAL / 8);
    story_finish();
    start(&scene, &options);
    struct buffer state = {0};
    while (driver_advance(driver, 500) == DRIVER_BUSY) {
        driver_settle(driver);
        state.size = 0;
        cr_assert(driver_save(driver, put_piece, &state, &error));
        driver_destroy(driver);
        struct cursor in = cursor_over(buffer_bytes(&state));
        driver = driver_restore(&traces, &options, &listener, take_piece, &in, &error);
        cr_assert(driver != NULL && in.left == 0, "%s", error.message);
    }
    driver_settle(driver);
    cr_assert_str_eq(conclude() + 1, "VVV", "%s", buffer_string(&text));
    assert_contains(buffer_string(&told), "263, is lower than 264");
    assert_contains(buffer_string(&told), "526, is lower than 527");

    REQUIRE(state.data != NULL);
    state.data[20] ^= 1;
    struct cursor in = cursor_over(buffer_bytes(&state));
    cr_assert_null(driver_restore(&traces, &options, &listener, take_piece, &in, &error));
    assert_contains(error.message, "damaged");
    buffer_free(&state);
}

Test(driver, the_page_draws_a_key_that_is_far_from_the_start)
{
    let_pass(3 * POSITION_INTERVAL);
    put_x("1");
    let_pass(POSITION_INTERVAL);
    cr_assert_str_eq(stream(), "HHHH");
    struct buffer scenes[DRAWN_SCENES_MAX] = {0};
    struct drawing_request request = {
        &traces, {0}, &(struct html_timeline){0}, report.operation_count, "x", "100%"};
    cr_assert(driver_draw(&request, scenes, &error), "%s", error.message);
    assert_contains(buffer_string(&scenes[0]), "\"number\":6292,");
    request.key = "w";
    cr_assert_not(driver_draw(&request, scenes, &error));
    assert_contains(error.message, "no operation has the key 'w'");
    buffer_free(&scenes[0]);
}

static void list(void *verifier, struct operation_name name, uint64_t line)
{
    stream_verifier_list(verifier, name, line);
}

/* Both verifiers must say the same, unless the streaming one cannot decide. */
static enum proof verify_both_ways(struct bytes proof, uint64_t seed)
{
    struct certificate certificate = {0};
    uint32_t culprit;
    bool is_valid =
        certificate_read(&certificate, proof, &audit.history, &error) == CERTIFICATE_READ &&
        certificate_verify(&certificate, &audit.history, &culprit, &error);
    sequence_free(&certificate.order);
    certificate = (struct certificate){0};
    struct stream_verifier *verifier = stream_verifier_create();
    cr_assert(certificate_scan(&certificate, proof, NULL, list, verifier, &error));
    const struct proof_result *result = stream_verifier_run(verifier, &certificate, &traces, NULL);
    enum proof verdict = result->proof;
    cr_assert(verdict == PROOF_UNDECIDED || verdict == (is_valid ? PROOF_VALID : PROOF_INVALID),
              "seed %llu: streaming: %s; in memory: %s", (unsigned long long)seed,
              result->why.message, is_valid ? "valid" : error.message);
    stream_verifier_destroy(verifier);
    return verdict;
}

/* Drops a line after the header, repeats it, or moves it to the end. */
static void tamper(struct buffer *out, struct buffer *proof, struct random *random)
{
    const char *all = buffer_string(proof), *body = strchr(strstr(all, "stores"), '\n');
    const char *line = strchr(body + random_below(random, strlen(body) - 1), '\n');
    while (line[1] == '\0' || *line != '\n') line--;
    struct bytes chosen = bytes_of(line + 1, strcspn(line + 1, "\n") + 1);
    out->size = 0;
    buffer_put(out, bytes_of(all, (size_t)(line + 1 - all)));
    buffer_put_string(out, line + 1 + chosen.size);
    for (uint64_t count = random_below(random, 3); count > 0; count--) buffer_put(out, chosen);
}

Test(driver, the_verifiers_agree_on_both_checkers_certificates_and_on_forgeries)
{
    size_t counts[PROOF_FAILED + 1] = {0};
    for (uint64_t seed = 1; seed <= SEED_COUNT; seed++) {
        struct random random = {seed};
        struct scene run;
        sound_run_record(&run, &random, 150);
        story_audit_scene(&run, &(struct check_options){0});
        start(&run, &(struct driver_options){.required = LEVEL_R3});
        cr_assert_eq(driver_advance(driver, SIZE_MAX), DRIVER_END);
        cr_assert_eq(conclude()[LEVEL_R3], 'H', "seed %llu: %s", (unsigned long long)seed,
                     buffer_string(&text));
        struct output proofs[2] = {0};
        certificate_write(&proofs[0], &audit.history, &audit.findings);
        cr_assert(
            certifier_write(&certifier, &proofs[1], &report.history, &report.findings, &error));
        for (size_t i = 0; i < COUNT_OF(proofs); i++) {
            enum proof own = verify_both_ways(buffer_bytes(&proofs[i].text), seed);
            cr_assert(own == PROOF_VALID ||
                          (i == 1 ? report.cleared_count > 0 : own == PROOF_UNDECIDED),
                      "seed %llu: %zu: %s", (unsigned long long)seed, i, error.message);
            for (int round = 0; round < 5; round++) {
                tamper(&text, &proofs[i].text, &random);
                counts[verify_both_ways(buffer_bytes(&text), seed)]++;
            }
            buffer_free(&proofs[i].text);
        }
        forget();
        story_forget_audit();
        scene_free(&run);
    }
    cr_assert_gt(counts[PROOF_INVALID], 5 * SEED_COUNT);
}
