/* The real log and the real LMDB through power loss: see docs/internals/testing.md.
 * LIGHTCONE_POWER_ROUNDS repeats each test with further seeds. */
#include "proto/support/log.h"
#include "tests/power/cuts.h"
#include "tests/unit/proto/fixtures.h"

#include <inttypes.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define MEMORY_DIRECTORY "/dev/shm"

/* A start takes seven times as long under the sanitizers, so there a sample has to do. */
#ifdef __SANITIZE_ADDRESS__
#define CUT_ODDS 6
#else
#define CUT_ODDS 1
#endif

static struct history history;
static struct image start;
static const char *directory;
static struct findings *findings; /* Shared with the process that does the cuts. */

static void set_up(void)
{
    if (access(MEMORY_DIRECTORY, W_OK) == 0) setenv("TMPDIR", MEMORY_DIRECTORY, true);
    log_configure(LOG_OFF, LOG_AS_TEXT);
    directory = fixture_directory("power");
    findings =
        mmap(NULL, sizeof *findings, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(findings != MAP_FAILED);
}

static void forget_history(void)
{
    journal_free(&history.journal);
    image_free(&start);
    history = (struct history){0};
    start = (struct image){0};
}

static void tear_down(void)
{
    forget_history();
    fixture_remove_directories();
}

TestSuite(power, .init = set_up, .fini = tear_down);

static uint64_t count_rounds(void)
{
    const char *text = getenv("LIGHTCONE_POWER_ROUNDS");
    return text != NULL ? max_u64(1, strtoull(text, NULL, 10)) : 1;
}

static int await_exit(pid_t child)
{
    int status;
    cr_assert(child > 0 && waitpid(child, &status, 0) == child);
    return status;
}

/* In a process of its own, since a replica may meet damage with a signal or an exit. */
static bool survives(uint64_t seed, unsigned second_cut_odds, const char *omitted_syncs)
{
    findings->failure = (struct error){0};
    pid_t child = fork();
    if (child == 0) {
        struct cuts cuts = {.history = &history,
                            .directory = directory,
                            .random = {seed},
                            .cut_odds = CUT_ODDS,
                            .second_cut_odds = second_cut_odds,
                            .omitted_syncs = omitted_syncs,
                            .findings = findings};
        _exit(cuts_try_all(&cuts, &start) ? 0 : 1);
    }
    int status = await_exit(child);
    if (status != 0 && findings->failure.message[0] == '\0')
        error_set(&findings->failure, "the process ended with status %#x", status);
    return status == 0;
}

static void assert_survives(uint64_t seed, unsigned second_cut_odds)
{
    cr_assert(survives(seed, second_cut_odds, NULL), "cut after %s; in recovery, after %s: %s",
              findings->where[0].message, findings->where[1].message, findings->failure.message);
}

static void assert_journal_is_complete(void)
{
    struct image end;
    image_copy(&end, &start);
    for (size_t i = 0; i < history.journal.count; i++) image_apply(&end, &history.journal.calls[i]);
    cr_assert(image_matches(&end, directory), "a change to the directory was not recorded");
    image_free(&end);
}

static bool has_call(enum call_kind kind, const char *prefix)
{
    for (size_t i = 0; i < history.journal.count; i++) {
        const struct system_call *call = &history.journal.calls[i];
        if (call->kind == kind && strncmp(call->name, prefix, strlen(prefix)) == 0) return true;
    }
    return false;
}

static void record_life(uint64_t seed)
{
    forget_history();
    image_store(&start, directory);
    history_record(&history, directory, seed);
    assert_journal_is_complete();
    cr_assert(has_call(CALL_RENAME, "log.spare"), "no segment was reused");
    cr_assert(has_call(CALL_UNLINK, "state-"), "nothing was reclaimed");
}

/* The history is one start. format_test.c checks what such a start makes of these archives. */
static void record_migration(const char *archive)
{
    forget_history();
    image_store(&start, directory);
    char path[PATH_MAX];
    snprintf(path, sizeof path, FORMATS_DIR "/%s", archive);
    char *words[] = {"tar",   "-xzf", path, "-C", (char *)directory, "--strip-components=1",
                     "data1", NULL};
    pid_t tar = 0;
    cr_assert(posix_spawnp(&tar, "tar", NULL, NULL, words, environ) == 0 && await_exit(tar) == 0);
    image_load(&start, directory);
    image_store(&start, directory);

    history.config = node_default_config();
    history_shrink_limits(&history.config);
    struct error error;
    cr_assert(cuts_recover(directory, &history.config, &history.journal, history.hashes, &error),
              "%s", error.message);
    assert_journal_is_complete();
    cr_assert(history.hashes[0] != 0 && has_call(CALL_CREATE, "state-"), "nothing was migrated");
}

Test(power, a_cut_in_a_write_a_checkpoint_or_a_snapshot_loses_nothing_acknowledged)
{
    struct random random = fixture_random();
    for (uint64_t round = count_rounds(); round > 0; round--) {
        record_life(random_next(&random));
        assert_survives(random_next(&random), 6);
    }
    fprintf(stderr, "%" PRIu64 " starts after a cut\n", findings->images);
}

Test(power, a_cut_in_a_migration_loses_nothing)
{
    static const char *const archives[] = {"1.tar.gz", "2.tar.gz"};
    struct random random = fixture_random();
    for (size_t i = 0; i < COUNT_OF(archives); i++) {
        record_migration(archives[i]);
        for (uint64_t round = count_rounds(); round > 0; round--)
            assert_survives(random_next(&random), 2);
    }
    fprintf(stderr, "%" PRIu64 " starts after a cut\n", findings->images);
}

Test(power, the_cuts_find_each_kind_of_sync_that_is_left_out)
{
    static const struct {
        const char *prefix, *finding;
    } cases[] = {
        {"log-", "acknowledged writes"},
        {"log.", "its header is wrong"},
        {"state-", ""}, /* LMDB may meet this with a signal. */
        {"state.mdb", ""},
        {"", ""},
    };
    record_life(1);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert(!survives(1, 6, cases[i].prefix), "syncs of ./%s* go unmissed", cases[i].prefix);
        assert_contains(findings->failure.message, cases[i].finding);
    }
}
