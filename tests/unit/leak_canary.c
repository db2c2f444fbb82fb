/* .ci/run uses this to show that a leak in a test fails `tests/run --sanitize`. */
#include "proto/support/base.h"

#include <criterion/criterion.h>
#include <stdlib.h>

/* Many, since a stale pointer on the stack can hide one. */
#define COPIES 100

Test(leak_canary, copies_are_freed_unless_a_leak_is_asked_for)
{
    for (int i = 0; i < COPIES; i++) {
        char *copy = copy_string("canary");
        cr_assert_str_eq(copy, "canary");
        if (getenv("LIGHTCONE_PLANT_LEAK") == NULL) free(copy);
    }
}
