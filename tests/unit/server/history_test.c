/* The history at sizes that its model cannot reach, and dumps that do not fit together. */
#include "server/core/lease_row.h"
#include "server/core/settings.h"
#include "server/storage/dump.h"
#include "server/storage/staging.h"
#include "tests/sim/world/memory_database.h"
#include "tests/unit/proto/fixtures.h"

#include <stdio.h>

static struct random draws;
static struct memory_disk disk;
static struct database database;
static struct state state;
static struct keyspace *const keyspace = &state.keyspace;
static struct revisions *const revisions = &state.revisions;
static struct error error;

static void restart(void)
{
    state_close(&state);
    cr_assert(state_open(&state, &database, 1, STATE_WRITABLE, &error), "%s", error.message);
}

static void set_up(void)
{
    draws = fixture_random();
    memory_disk_init(&disk, "data", &draws);
    memory_database_init(&database, &disk);
    restart();
    revisions->begin(revisions);
}

static void tear_down(void)
{
    state_close(&state);
    memory_disk_free(&disk);
}

TestSuite(history, .init = set_up, .fini = tear_down, .timeout = 120);

/* It lasts for one more call. */
static struct bytes key_of(uint64_t number)
{
    static char texts[2][24];
    static size_t turn;
    char *text = texts[turn++ % 2];
    snprintf(text, sizeof texts[0], "k%07u", (unsigned)number);
    return bytes_of_string(text);
}

static void put(uint64_t number, size_t size)
{
    static const uint8_t value[KIB];
    struct bytes key = key_of(number);
    uint64_t revision = revisions->current + 1;
    struct cell cell;
    if (!keyspace->get_key(keyspace, TABLE_RAFT, key, &cell))
        cell = (struct cell){.create_revision = revision};
    cell.version = cell.mod_revision = revision;
    cell.change_count++;
    cell.value = bytes_of(value, size);
    keyspace->put(keyspace, TABLE_RAFT, key, &cell);
}

static void checkpoint(void)
{
    state_freeze(&state, &(struct checkpoint){.batch = 1});
    cr_assert(state_commit(&state, &error));
    state_thaw(&state);
    cr_assert(!state_collect(&state) || state_dispose(&state, &error));
}

static void settle(void)
{
    do {
        checkpoint();
        for (size_t tick = 0; tick < 100; tick++) {
            state_tick(&state);
            state_reclaim(&state);
        }
    } while (state.emptied_count > 0);
}

static bool expect_descending(void *context, struct bytes key, const struct cell *cell)
{
    uint64_t *next = context;
    REQUIRE(cell != NULL && bytes_equal(key, key_of(--*next)));
    return true;
}

Test(history, a_range_is_counted_with_little_work_and_scanned_backwards_after_mass_deletes)
{
    const uint64_t total = 30000;
    for (uint64_t i = 0; i < total; i++) put(i * 7919 % total, 0);
    revisions->commit(revisions);
    for (uint64_t i = 0; i < total; i++) {
        uint64_t key = i * 104729 % total;
        if (key % 10 != 0) keyspace->erase(keyspace, TABLE_RAFT, key_of(key));
    }
    revisions->commit(revisions);
    for (size_t round = 0; round < 40; round++) {
        uint64_t first = random_below(&draws, total);
        uint64_t end = first + 1 + random_below(&draws, total - first);
        struct key_range range = {.first = key_of(first), .end = key_of(end)};
        uint64_t count;
        cr_assert(
            revisions->count(revisions, (struct point){3, 0}, range, &(size_t){KEY_WORK}, &count));
        cr_assert_eq(count, (end + 9) / 10 - (first + 9) / 10);
        cr_assert(
            !revisions->count(revisions, (struct point){2, 0}, range, &(size_t){KIB}, &count));
        cr_assert(
            revisions->count(revisions, (struct point){2, 0}, range, &(size_t){SIZE_MAX}, &count));
        cr_assert_eq(count, end - first);
    }
    uint64_t next = total;
    revisions->scan(revisions, (struct point){2, 0}, (struct key_range){0}, true, (struct bytes){0},
                    false, expect_descending, &next);
    cr_assert_eq(next, 0);
}

Test(history, every_past_value_of_a_busy_key_is_found_before_and_after_a_restart)
{
    const uint64_t last = 70000;
    while (revisions->current < last) {
        put(revisions->current % 3, 0);
        revisions->commit(revisions);
    }
    for (size_t round = 0; round < 600; round++) {
        if (round == 200) revisions->compact(revisions, 20000);
        if (round == 200) settle();
        if (round == 400) restart();
        uint64_t least = max_u64(revisions->compacted, 4);
        uint64_t at = least + random_below(&draws, last + 1 - least);
        struct cell cell;
        REQUIRE(revisions->get(revisions, (struct point){at, 0}, key_of(0), false, &cell));
        cr_assert_eq(cell.mod_revision, at - (at - 1) % 3);
    }
}

Test(history, the_oldest_revision_within_a_size_counts_what_changes_replaced)
{
    while (revisions->current < 100) {
        put(0, 500);
        revisions->commit(revisions);
    }
    for (uint64_t i = 1; i <= 1000; i++) {
        put(i, 500);
        revisions->commit(revisions);
    }
    const uint64_t creations = 1000 * (uint64_t)CHANGE_OVERHEAD;
    cr_assert_eq(revisions->oldest_within(revisions, 0), 1100);
    cr_assert_eq(revisions->oldest_within(revisions, creations / 2), 600);
    cr_assert_eq(revisions->oldest_within(revisions, creations + 500), 100);
    cr_assert_eq(revisions->oldest_within(revisions, creations + 1000), 99);
    cr_assert_eq(revisions->oldest_within(revisions, 2 * creations), 0);
    revisions->compact(revisions, 700);
    cr_assert_eq(revisions->oldest_within(revisions, creations / 2), 700);
}

Test(history, deleted_keys_keep_their_space_until_a_compaction_and_no_longer)
{
    const uint64_t total = 8000;
    for (uint64_t i = 0; i < total; i++) put(i, KIB);
    revisions->commit(revisions);
    checkpoint();
    for (uint64_t i = 0; i < total; i++) {
        if (i % 16 != 0) keyspace->erase(keyspace, TABLE_RAFT, key_of(i));
    }
    revisions->commit(revisions);
    cr_assert_lt(state_data_size(&state), MIB);
    state.is_short_of_room = true;
    state.room = MIB;
    settle();
    cr_assert_gt(state_disk_size(&state), total * KIB);
    revisions->compact(revisions, revisions->current);
    settle();
    cr_assert_lt(state_disk_size(&state), total * KIB / 6);
    cr_assert_eq(state.tables[TABLE_RAFT]->history.deleted.count, 0);

    restart();
    struct cell cell;
    revisions->read_change(revisions, (struct point){2, total - total / 16}, true, &cell);
    cr_assert(cell.deleted && cell.mod_revision == 3);
}

Test(history, revisions_are_read_without_the_value_and_have_their_own_checksum)
{
    put(0, 100);
    revisions->commit(revisions);
    checkpoint();
    const struct state_block *block = state.tables[TABLE_RAFT]->files.items[0]->blocks.items[0];
    uint8_t *record = (uint8_t *)block->data;
    struct cell cell;
    record[block->size - 1] ^= 1;
    cr_assert(keyspace->get_key(keyspace, TABLE_RAFT, key_of(0), &cell) && cell.mod_revision == 2);
    record[STATE_RECORD_HEADER_SIZE + key_of(0).size + 1] ^= 1;
    cr_assert(!keyspace->get_key(keyspace, TABLE_RAFT, key_of(0), &cell) && state.failed);
}

/* A dump at revision 5, compacted at 3. Each word is a cell:
 *
 *     a312    key a, changed at revision 3, for the 1st time, with lease 2. A count of 0 deletes
 *     L2, M2a lease 2, and its member a
 *     *       the marks */
static bool is_taken(const char *words)
{
    struct buffer cells = {0};
    for (const char *at = words; *at != '\0'; at += strcspn(at, " "), at += strspn(at, " ")) {
        struct row_key row;
        if (*at == '*') {
            dump_put_marks(&cells, &(struct revision_marks){
                                       .current = 5, .compacted = 3, .was_compacted = true});
        } else if (*at == ROW_LEASE || *at == ROW_MEMBER) {
            struct bytes key = bytes_of(at + 2, *at == ROW_MEMBER);
            dump_put_cell(&cells, TABLE_LEASES, make_row_key(&row, *at, at[1] - '0', key),
                          &(struct cell){.version = 1});
        } else {
            dump_put_cell(&cells, TABLE_RAFT, bytes_of(at, 1),
                          &(struct cell){.version = at[2] != '0',
                                         .deleted = at[2] == '0',
                                         .create_revision = 1,
                                         .mod_revision = (uint64_t)(at[1] - '0'),
                                         .change_count = (uint64_t)(at[2] - '0'),
                                         .lease = at[3] - '0'});
        }
    }
    struct staging *staging = staging_open(&state);
    struct cursor in = cursor_over(buffer_bytes(&cells));
    cr_assert(staging_take(staging, &in, true, 9, &error));
    staging_discard(staging);
    buffer_free(&cells);
    return !in.failed;
}

Test(history, a_dump_whose_cells_do_not_fit_together_is_refused)
{
    cr_assert(is_taken("* x300 a210 a422 b110 b500 c110 L2 M2a"));
    const char *const faulty[] = {
        "x300 a210 a422 b110 b500 c110 L2 M2a",       /* No marks. */
        "* x300 a210 a422 b110 b500 * c110 L2 M2a",   /* Two. */
        "* a210 a422 b110 b500 c110 L2 M2a",          /* A revision is missing at the start, */
        "* x300 b110 b500 c110",                      /* in the middle, */
        "* x300 a210 a422 c110 L2 M2a",               /* or at the end. */
        "* x300 a210 a422 b110 b500 c410 L2 M2a",     /* Out of order. */
        "* x300 a210 a422 b110 b500 c610 L2 M2a",     /* In the future. */
        "* x300 a422 b110 b500 c110 L2 M2a",          /* An update of nothing. */
        "* x300 a210 a422 b500 c110 L2 M2a",          /* A delete of nothing. */
        "* x300 a210 a432 b110 b500 c110 L2 M2a",     /* A wrong count. */
        "* x300 a210 a422 b110 b500 b110 L2 M2a",     /* An old cell after its change. */
        "* x300 a210 a422 b110 b500 c110 L2",         /* A key that its lease lacks. */
        "* x300 a210 a422 b110 b500 c110 M2a",        /* No lease. */
        "* x300 a210 a422 b110 b500 c110 L2 M2c",     /* A key without that lease. */
        "* x300 a210 a422 b110 b500 c112 L2 M2a M2a", /* One key for two. */
        "L2",                                         /* A lease before revisions. */
    };
    for (size_t i = 0; i < COUNT_OF(faulty); i++) cr_expect(!is_taken(faulty[i]), "%s", faulty[i]);
}
