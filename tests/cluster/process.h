/* Child processes that die with the test, and whose output goes to files. */
#pragma once

#include "tests/unit/proto/fixtures.h"

#include <sys/types.h>

/* Generous, because the machine may be busy: a test that passes never waits this long. */
#define PATIENCE_MS 60000
#define WORDS_MAX 48

/* A command's arguments. */
#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})
/* `more` may be NULL. */
void words_append(const char *words[WORDS_MAX], const char *const *more);

#define AWAIT(condition)                                                                           \
    for (uint64_t await_until_ms = test_now_ms() + PATIENCE_MS; !(condition); test_nap())          \
    cr_assert(test_now_ms() < await_until_ms, "waited in vain for: %s", #condition)

uint64_t test_now_ms(void);
void test_nap(void);

/* These last until the test ends. */
const char *text(const char *format, ...) PRINTF_LIKE(1, 2);
struct bytes file_contents(const char *path); /* With a terminator. Empty if there is no file. */

void file_write(const char *path, struct bytes contents);
void directory_copy(const char *from, const char *to);

/* The test's private directory, where children run. It is removed unless it is kept. */
void scratch_open(void);
void scratch_close(bool keep_files);

/* Each list of words ends with NULL; `more` may be NULL. `program` is one of ours unless it has a
 * slash. Both of its outputs are appended to `log`. */
pid_t process_start(const char *program, const char *const *words, const char *const *more,
                    const char *log);

bool process_has_exited(pid_t pid);

/* The exit code, or 128 plus the signal. */
int process_wait(pid_t pid);

struct output {
    int code;
    const char *out, *err;
    size_t out_size;
};

struct output process_run(const char *program, const char *const *words, const char *const *more,
                          struct bytes input);

void assert_no_sanitizer_report(const char *log_text);

/* The text of the first member with that name, up to the next comma or bracket, unquoted. */
const char *json_member(const char *json, const char *name);
uint64_t json_number(const char *json, const char *name);

/* `expected_out` may be NULL. */
#define assert_exit(result, expected_code, expected_out)                                           \
    check_exit(result, expected_code, expected_out, __FILE__, __LINE__)
struct output check_exit(struct output result, int code, const char *out, const char *file,
                         int line);
