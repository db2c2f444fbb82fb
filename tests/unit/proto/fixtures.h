/* What unit tests share: a seeded generator, a private directory and a private port. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/random.h"
#include "proto/wire/address.h"

#include <criterion/criterion.h>

#define assert_contains(text, part)                                                                \
    cr_assert(strstr(text, part) != NULL, "'%s' lacks '%s'", text, part)

/* Prints its seed. LIGHTCONE_SEED chooses another. */
struct random fixture_random(void);
void fixture_put_noise(struct random *random, struct buffer *out, size_t size);

/* Of any magnitude, so that every length of varint comes up. */
uint64_t fixture_number(struct random *random);

/* A directory of this test's own, valid until `fixture_remove_directories`. */
const char *fixture_directory(const char *name);
void fixture_remove_directories(void);

/* A loopback port that stays reserved for this test, and that its own listeners can bind. */
struct address fixture_address(void);
