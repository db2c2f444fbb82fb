/* Which signals are called damage. Each case runs in a process of its own, as a replica that
 * starts. */
#include "server/storage/lmdb/lmdb_database.h"
#include "server/storage/state.h"
#include "tests/unit/proto/fixtures.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define KEY_COUNT 100
#define RECORDS_FILE "state-0000000000000001.mdb"
#define REPORT "test: ./" RECORDS_FILE " is damaged or cut short. Replace this replica"

/* How a child ends if it gets an error, and no signal. */
#define EXIT_REFUSED 7

static struct database *database;
static struct state state;
static struct error error;
static char messages[4 * KIB];

static bool open_state(void)
{
    database = lmdb_database_open(".", &error);
    return database != NULL && state_open(&state, database, 1, STATE_WRITABLE, &error);
}

static bool write_keys(void)
{
    static const uint8_t value[20 * KIB];
    for (uint8_t key = 0; key < KEY_COUNT; key++)
        state.keyspace.put(
            &state.keyspace, TABLE_RAFT, bytes_of(&key, 1),
            &(struct cell){.version = 1, .value = {value, key == 0 ? sizeof value : 200}});
    state_freeze(&state, &(struct checkpoint){.batch = 1});
    return state_commit(&state, &error);
}

static void set_up(void)
{
    cr_assert_eq(chdir(fixture_directory("faults")), 0);
    cr_assert(open_state() && write_keys(), "%s", error.message);
    state_close(&state);
    lmdb_database_close(database);
}

TestSuite(lmdb_faults, .init = set_up, .fini = fixture_remove_directories, .timeout = 120);

/* The exit code, or 128 plus the signal. What the child said is in `messages`. */
static int start_and(void (*action)(void))
{
    int fd = open("messages", O_RDWR | O_CREAT | O_TRUNC, 0600);
    pid_t child = fork();
    cr_assert(fd >= 0 && child >= 0);
    if (child == 0) {
        dup2(fd, STDERR_FILENO);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        const int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGABRT}; /* A sanitizer has its own. */
        for (size_t i = 0; i < COUNT_OF(signals); i++) signal(signals[i], SIG_DFL);
        lmdb_database_report_faults("test");
        if (!open_state()) _exit(EXIT_REFUSED);
        action();
        _exit(0);
    }
    int status;
    cr_assert_eq(waitpid(child, &status, 0), child);
    memset(messages, 0, sizeof messages);
    cr_assert_geq(pread(fd, messages, sizeof messages - 1, 0), 0);
    close(fd);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static void break_an_invariant(void)
{
    state_thaw(&state);
}

static void follow_a_wild_pointer(void)
{
    *(volatile char *)mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) = 1;
}

static void read_past_the_end_of_another_file(void)
{
    int fd = open("empty", O_RDWR | O_CREAT, 0600);
    _exit(*(volatile char *)mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0));
}

static void get_a_signal(void)
{
    kill(getpid(), SIGFPE);
}

Test(lmdb_faults, a_fault_of_our_own_is_not_called_damage)
{
    const struct {
        void (*action)(void);
        int signal_number;
        const char *message;
    } cases[] = {
        {break_an_invariant, SIGABRT, "broken invariant"},
        {out_of_memory, SIGABRT, "out of memory"},
        {follow_a_wild_pointer, SIGSEGV, ""},
        {read_past_the_end_of_another_file, SIGBUS, ""},
        {get_a_signal, SIGFPE, ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_eq(start_and(cases[i].action), 128 + cases[i].signal_number, "case %zu", i);
        assert_contains(messages, cases[i].message);
        cr_assert_null(strstr(messages, "damaged"));
    }
}

static void cut_the_file(void)
{
    REQUIRE(truncate(RECORDS_FILE, 2 * sysconf(_SC_PAGESIZE)) == 0);
}

static void read_all(void)
{
    struct cell cell;
    for (uint8_t key = 0; key < KEY_COUNT; key++)
        REQUIRE(state.keyspace.get(&state.keyspace, TABLE_RAFT, bytes_of(&key, 1), &cell));
}

static void cut_and_read(void)
{
    cut_the_file();
    read_all();
}

static void cut_under_a_value(void)
{
    struct cell cell;
    REQUIRE(state.keyspace.get(&state.keyspace, TABLE_RAFT, bytes_of("", 1), &cell));
    cut_the_file();
    _exit(*(const volatile uint8_t *)&cell.value.data[cell.value.size - 1]);
}

Test(lmdb_faults, a_file_that_is_cut_is_reported_at_a_read_and_at_the_next_start)
{
    cr_assert_eq(start_and(cut_and_read), 1);
    assert_contains(messages, REPORT);
    cr_assert_eq(start_and(read_all), 1);
    assert_contains(messages, REPORT);
}

Test(lmdb_faults, a_file_that_is_cut_is_reported_when_our_own_code_reads_a_value)
{
    cr_assert_eq(start_and(cut_under_a_value), 1);
    assert_contains(messages, REPORT);
}

Test(lmdb_faults, no_damage_to_the_start_of_a_page_ends_in_a_signal)
{
    /* The bounds of its free space, its first nodes, and in a meta page the size of pages. */
    const off_t offsets[] = {12, 16, 40};
    static uint8_t sound[2 * MIB];
    int fd = open(RECORDS_FILE, O_RDWR);
    ssize_t size = read(fd, sound, sizeof sound);
    cr_assert(size > 0 && (size_t)size < sizeof sound);
    size_t reports = 0;
    for (off_t page = 0; page < size; page += sysconf(_SC_PAGESIZE)) {
        for (size_t i = 0; i < COUNT_OF(offsets); i++) {
            off_t at = offsets[i];
            for (int byte = 0; byte <= UINT8_MAX; byte += UINT8_MAX) {
                uint8_t damage[4];
                memset(damage, byte, sizeof damage);
                cr_assert(ftruncate(fd, size) == 0 && pwrite(fd, sound, size, 0) == size);
                cr_assert_eq(pwrite(fd, damage, sizeof damage, page + at), sizeof damage);
                int code = start_and(read_all);
                cr_assert(code == 0 || code == EXIT_REFUSED || strstr(messages, REPORT) != NULL,
                          "byte %d: %d, %s", (int)(page + at), code, messages);
                reports += code == 1;
            }
        }
    }
    close(fd);
    cr_assert_gt(reports, 0, "none of it made LMDB fault");
}
