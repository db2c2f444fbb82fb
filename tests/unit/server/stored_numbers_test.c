/* What the cores store, byte for byte. The expected values are what release 0.1.0 produces, so a
 * change to one of them makes users' data unreadable. */
#include "proto/support/cursor.h"
#include "tests/unit/server/script.h"

#include <stdio.h>
#include <stdlib.h>

SCRIPTED(stored_numbers);

#define RELEASED_MEMBERSHIP                                                                        \
    "08ac02121008021203613a31198877665544332211120908091203623a322001180c200528013002380342040021" \
    "22234a0400111213"
#define RELEASED_SESSION "140607c80128000008c90129010109ca012a03020acb012b05030bcc012c0704"
#define RELEASED_COMMAND "0801180122016b2a0176510000000000000080"

static void assert_bytes(struct bytes actual, const char *expected)
{
    char hex[512] = "";
    cr_assert_lt(2 * actual.size, sizeof hex);
    for (size_t i = 0; i < actual.size; i++) snprintf(hex + 2 * i, 3, "%02x", actual.data[i]);
    cr_expect_str_eq(hex, expected, "the bytes are %s", hex);
}

static struct bytes bytes_of_hex(const char *hex)
{
    static uint8_t bytes[256];
    size_t size = strlen(hex) / 2;
    cr_assert_leq(size, sizeof bytes);
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)strtoul((char[]){hex[2 * i], hex[2 * i + 1], '\0'}, NULL, 16);
    return bytes_of(bytes, size);
}

Test(stored_numbers, a_membership)
{
    struct membership members = {.index = 300,
                                 .highest_id = 12,
                                 .epoch = 5,
                                 .settled = true,
                                 .writer = 2,
                                 .writer_generation = 3};
    membership_add(&members, 2, "a:1")->store_id = 0x1122334455667788;
    membership_add(&members, 9, "b:2")->learner = true;
    const Store stores[] = {STORE__ABD, STORE__ABD_SINGLE, STORE__QUORUM};
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        members.sealed[stores[i]] = 0x21 + i;
        members.purged[stores[i]] = 0x11 + i;
    }
    struct buffer packed = {0};
    membership_pack(&members, &packed);
    assert_bytes(buffer_bytes(&packed), RELEASED_MEMBERSHIP);

    struct membership read;
    cr_assert(membership_unpack(bytes_of_hex(RELEASED_MEMBERSHIP), &read));
    struct buffer again = {0};
    membership_pack(&read, &again);
    cr_assert(bytes_equal(buffer_bytes(&again), buffer_bytes(&packed)));
    buffer_free(&again);
    buffer_free(&packed);
}

static struct cell stored_session(struct bytes key)
{
    struct cell cell;
    cr_assert(core_of(1)->keyspace->get(core_of(1)->keyspace, TABLE_SESSIONS, key, &cell));
    return cell;
}

static const Outcome results[] = {OUTCOME__OK, OUTCOME__NOT_FOUND, OUTCOME__MISMATCH,
                                  OUTCOME__NOT_INTEGER, OUTCOME__OUT_OF_RANGE};
#define CLIENT 0x8102030405060708
#define CLIENT_KEY "0807060504030281"

static void record(struct sessions *table, uint64_t client, uint64_t position, size_t number)
{
    Request request = {.client = client, .sequence = 7 + number, .settled = 6};
    Reply reply = {.outcome = results[number],
                   .position = position,
                   .version = 40 + number,
                   .number = -(int64_t)number};
    sessions_record(table, &request, &reply);
}

Test(stored_numbers, a_session_as_it_is_written)
{
    script_settings.session_count_max = 1;
    start_cluster(1);
    struct sessions table;
    sessions_load(&table, core_of(1), 0);
    record(&table, 1, 20, 0);
    record(&table, 2, 30, 0);
    for (size_t i = 0; i < COUNT_OF(results); i++) record(&table, CLIENT, 200 + i, i);
    sessions_save(&table, 300);
    sessions_free(&table);

    cr_assert_eq(stored_session(bytes_of_string("expired")).version, 30);
    struct cell cell = stored_session(bytes_of_hex(CLIENT_KEY));
    cr_assert_eq(cell.version, 204);
    assert_bytes(cell.value, RELEASED_SESSION);
}

Test(stored_numbers, a_session_as_it_is_read)
{
    start_cluster(1);
    struct keyspace *keyspace = core_of(1)->keyspace;
    uint8_t key[8];
    store_u64(key, CLIENT);
    keyspace->put(keyspace, TABLE_SESSIONS, bytes_of(key, sizeof key),
                  &(struct cell){.version = 204, .value = bytes_of_hex(RELEASED_SESSION)});
    struct sessions table;
    sessions_load(&table, core_of(1), 300);
    Reply reply = REPLY__INIT;
    for (size_t i = 0; i < COUNT_OF(results); i++) {
        Request retry = {.client = CLIENT, .sequence = 7 + i};
        cr_assert_eq(sessions_check(&table, &retry, &reply), SESSION_REPEATED);
        cr_assert(reply.outcome == results[i] && reply.position == 200 + i);
        cr_assert(reply.version == 40 + i && reply.number == -(int64_t)i);
    }
    Request other = {.client = CLIENT, .sequence = 6};
    cr_assert_eq(sessions_check(&table, &other, &reply), SESSION_SETTLED);
    other = (Request){.client = CLIENT, .sequence = 50, .session_floor = 19};
    cr_assert_eq(sessions_check(&table, &other, &reply), SESSION_EXPIRED);
    other.session_floor = 20;
    cr_assert_eq(sessions_check(&table, &other, &reply), SESSION_NEW);
    sessions_free(&table);
}

/* Replicas that differed in these would expire different sessions, and then run different writes.
 */
Test(stored_numbers, the_limits_of_the_session_table)
{
    cr_assert_eq(core_default_settings().session_count_max, 65536);
    cr_assert_eq(core_default_settings().session_results_max, 262144);
}

Test(stored_numbers, the_entries_of_the_log)
{
    struct error why;
    script_settings.feature_level_known = FEATURE_LEVEL_FIRST;
    start_cluster(1);
    elect(1);
    put(1, STORE__RAFT, "k", "v");
    raft_add_member(raft_of(1), 2, "b:2", &why);
    const struct raft_log *log = &raft_of(1)->log;
    for (unsigned kind = 0; kind < 3; kind++)
        cr_assert_eq(raft_log_get(log, 1 + kind)->entry.kind, kind);
    assert_bytes(raft_log_get(log, 2)->entry.data, RELEASED_COMMAND);
    cr_assert_eq(ENTRY_KIND__HASH_STATE, 3);
}

Test(stored_numbers, the_timestamps_of_registers)
{
    struct error why;
    start_cluster(3);
    elect(2);
    cr_assert_eq(put(3, STORE__ABD, "x", "1")->version, 1003);
    cr_assert_eq(put(3, STORE__ABD_SINGLE, "x", "1")->version, 1001);
    cr_assert_eq(put(3, STORE__QUORUM, "x", "1")->version, (core_of(3)->wall_us + 1) * 1000 + 3);
    raft_remove_member(raft_of(2), 1, &why);
    wait_ms(100);
    cr_assert_eq(put(3, STORE__ABD_SINGLE, "x", "2")->version, 1099511627777002);
}
