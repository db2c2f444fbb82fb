/* Token files as editors and shells save them. */
#include "proto/wire/access.h"
#include "tests/unit/proto/fixtures.h"

#include <stdio.h>

#define SECRET "0123456789abcdef"

TestSuite(token_file, .fini = fixture_remove_directories);

static struct error error;

struct encoding {
    const char *mark;
    unsigned width, byte_with_text;
};

static const char *save(struct encoding encoding, struct bytes ascii)
{
    static char path[512];
    if (path[0] == '\0') snprintf(path, sizeof path, "%s/tokens", fixture_directory("token_file"));
    FILE *file = fopen(path, "we");
    cr_assert(file != NULL && fputs(encoding.mark, file) >= 0);
    for (size_t i = 0; i < ascii.size * encoding.width; i++)
        fputc(i % encoding.width == encoding.byte_with_text ? ascii.data[i / encoding.width] : 0,
              file);
    cr_assert_eq(fclose(file), 0);
    return path;
}

Test(token_file, every_encoding_and_line_end_gives_the_same_tokens)
{
    static const struct encoding encodings[] = {
        {"", 1, 0}, {"\xef\xbb\xbf", 1, 0}, {"\xff\xfe", 2, 0}, {"\xfe\xff", 2, 1}, {"", 2, 0}};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        const char *path =
            save(encodings[i], bytes_of_string("admin a" SECRET "\r\n# Ours\rread-only r" SECRET));
        struct access_policy policy = {0};
        cr_assert(access_load_tokens(&policy, path, &error), "%zu: %s", i, error.message);
        cr_assert_str_eq(policy.replica_token, "a" SECRET);
        cr_assert_eq(access_of_client(&policy, &(struct certificate){0},
                                      bytes_of_string("r" SECRET), &error),
                     ACCESS_READ);

        char token[TOKEN_SIZE_MAX + 1];
        path = save(encodings[i], bytes_of_string(SECRET "\r\n"));
        cr_assert(access_load_token(path, token, &error), "%zu: %s", i, error.message);
        cr_assert_str_eq(token, SECRET);
    }
}

Test(token_file, what_is_not_text_is_refused)
{
    static const char with_zero[] = "# Ours\r\n" SECRET "\0more\n";
    char token[TOKEN_SIZE_MAX + 1];
    const char *path = save((struct encoding){"", 1, 0}, bytes_of(with_zero, sizeof with_zero - 1));
    cr_assert_not(access_load_token(path, token, &error));
    assert_contains(error.message, "line 2: it is not text");

    path = save((struct encoding){"\xff\xfe", 1, 0}, bytes_of_string("odd"));
    cr_assert_not(access_load_token(path, token, &error));
    assert_contains(error.message, "it looks like UTF-16LE");

    cr_assert_not(access_load_token("/dev/zero", token, &error));
    assert_contains(error.message, "larger than the limit of 1024 KiB");
}
