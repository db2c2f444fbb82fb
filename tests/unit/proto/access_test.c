#include "proto/wire/access.h"
#include "tests/unit/proto/fixtures.h"

#include <stdio.h>

#define SECRET "0123456789abcdef"

TestSuite(access, .fini = fixture_remove_directories);

static struct access_policy policy;
static struct error error;

static bool load(const char *contents, bool has_tls)
{
    static char path[512];
    if (path[0] == '\0') snprintf(path, sizeof path, "%s/tokens", fixture_directory("access"));
    FILE *file = fopen(path, "we");
    cr_assert(file != NULL && fputs(contents, file) >= 0 && fclose(file) == 0);
    policy = (struct access_policy){.has_tls = has_tls};
    return access_load_tokens(&policy, path, &error);
}

static enum access role_of(const char *token)
{
    return access_of_client(&policy, &(struct certificate){.is_present = true},
                            bytes_of_string(token), &error);
}

Test(access, only_the_exact_token_has_its_role_whatever_the_certificate)
{
    cr_assert(load("# Ours\n\nread-only r" SECRET " # Grafana\r\n\tread-write  w#" SECRET
                   "\nadmin a" SECRET,
                   true));
    cr_assert_eq(role_of("r" SECRET), ACCESS_READ);
    cr_assert_eq(role_of("w#" SECRET), ACCESS_WRITE);
    cr_assert_eq(role_of("a" SECRET), ACCESS_ADMIN);
    const char *const wrong[] = {"", "a", SECRET, "a" SECRET "0", "A" SECRET, "admin"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) cr_assert_eq(role_of(wrong[i]), ACCESS_NONE);
    cr_assert_str_empty(policy.replica_token, "with TLS no token is kept, let alone sent");
}

Test(access, a_bad_file_is_refused_by_line_and_never_quoted)
{
    static const char *const cases[][2] = {
        {"# Nobody\n", "holds no token"},
        {"\n" SECRET "\n", "line 2: expected"},
        {SECRET " admin\n", "line 1: expected"},
        {"none " SECRET "\n", "line 1: expected"},
        {"admin " SECRET " more\n", "line 1: expected"},
        {"admin 0123456789\n", "16 to 256 characters"},
        {"admin \xc3\xa9" SECRET "\n", "printable ASCII"},
        {"read-only " SECRET "\nadmin " SECRET "\n", "line 2: the token is listed twice"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_not(load(cases[i][0], false));
        assert_contains(error.message, cases[i][1]);
        cr_assert_null(strstr(error.message, "0123456789"));
    }
}
