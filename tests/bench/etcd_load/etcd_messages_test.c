#include "tests/bench/etcd_load/etcd_messages.h"

#include <criterion/criterion.h>

/* A header with revision 9, one pair k=vv last changed at revision 7, and a count of 1. */
static const uint8_t found[] = {0x0a, 2, 0x18, 9, 0x12, 9,   0x0a, 1, 'k',
                                0x18, 7, 0x2a, 2, 'v',  'v', 0x20, 1};
#define HEADER_SIZE 4

static bool decode(Action action, const char *key, size_t size, Reply *reply)
{
    return etcd_decode(action, bytes_of_string(key), bytes_of(found, size), reply);
}

Test(etcd_messages, a_range_gives_its_value_and_revisions)
{
    Reply reply;
    cr_assert(decode(ACTION__GET, "k", sizeof found, &reply));
    cr_assert_eq(reply.outcome, OUTCOME__OK);
    cr_assert_eq(reply.position, 9);
    cr_assert_eq(reply.version, 7);
    cr_assert(bytes_equal(bytes_of_field(reply.value), bytes_of_string("vv")));
}

Test(etcd_messages, a_header_alone_is_a_put_done_or_a_key_missing)
{
    Reply reply;
    cr_assert(decode(ACTION__PUT, "k", HEADER_SIZE, &reply));
    cr_assert_eq(reply.version, 9);
    cr_assert(decode(ACTION__GET, "k", HEADER_SIZE, &reply));
    cr_assert_eq(reply.outcome, OUTCOME__NOT_FOUND);
}

Test(etcd_messages, an_empty_cut_or_foreign_answer_is_refused)
{
    Reply reply;
    cr_assert_not(decode(ACTION__PUT, "k", 0, &reply));
    cr_assert_not(decode(ACTION__GET, "k", HEADER_SIZE + 5, &reply));
    cr_assert_not(decode(ACTION__GET, "other", sizeof found, &reply));
}
