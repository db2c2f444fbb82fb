#include "tests/unit/proto/fixtures.h"

#include "proto/support/system.h"

#include <arpa/inet.h>
#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#define DIRECTORIES_MAX 8

static char root[PATH_MAX / 2];
static char directories[DIRECTORIES_MAX][PATH_MAX];
static size_t directory_count;

struct random fixture_random(void)
{
    const char *chosen = getenv("LIGHTCONE_SEED");
    uint64_t seed = chosen != NULL ? strtoull(chosen, NULL, 10) : 1;
    fprintf(stderr, "%s: LIGHTCONE_SEED=%" PRIu64 "\n", criterion_current_test->name, seed);
    return (struct random){seed};
}

void fixture_put_noise(struct random *random, struct buffer *out, size_t size)
{
    size_t end = out->size + size;
    while (out->size < end) buffer_put_u64(out, random_next(random));
    out->size = end;
}

uint64_t fixture_number(struct random *random)
{
    uint64_t shift = random_below(random, 64);
    return random_next(random) >> shift;
}

const char *fixture_directory(const char *name)
{
    if (root[0] == '\0') {
        const char *temporary = getenv("TMPDIR");
        snprintf(root, sizeof root, "%s/lightcone-test-XXXXXX", temporary ? temporary : "/tmp");
        REQUIRE(mkdtemp(root) != NULL);
    }
    REQUIRE(directory_count < DIRECTORIES_MAX);
    char *path = directories[directory_count++];
    snprintf(path, PATH_MAX, "%s/%s", root, name);
    struct error error;
    cr_assert(system_make_directory(path, &error), "%s", error.message);
    return path;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)kind;
    (void)walk;
    return remove(path);
}

void fixture_remove_directories(void)
{
    if (root[0] != '\0') nftw(root, remove_entry, DIRECTORIES_MAX, FTW_DEPTH | FTW_PHYS);
}

struct address fixture_address(void)
{
    /* The socket stays bound and never listens, so the kernel gives the port to nobody else. */
    struct sockaddr_in bound = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof bound;
    int on = 1;
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0);
    REQUIRE(bind(fd, (struct sockaddr *)&bound, size) == 0);
    REQUIRE(getsockname(fd, (struct sockaddr *)&bound, &size) == 0);

    char text[ADDRESS_TEXT_MAX];
    snprintf(text, sizeof text, "127.0.0.1:%u", ntohs(bound.sin_port));
    struct address address;
    struct error error;
    REQUIRE(address_parse(bytes_of_string(text), &address, &error));
    return address;
}
