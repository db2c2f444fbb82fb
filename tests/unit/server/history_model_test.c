/* The history of the real state against the plain one, through all that storage does meanwhile. A
 * twin that never takes a checkpoint says what a dump must be, since replicas compare those. */
#include "server/core/lease_row.h"
#include "server/storage/backup.h"
#include "server/storage/staging.h"
#include "tests/sim/world/memory_database.h"
#include "tests/unit/proto/fixtures.h"
#include "tests/unit/server/script_keyspace.h"

#define KEYS 24
#define STEPS_PER_RUN 300
#define LEASE 7

struct replica {
    struct memory_disk disk;
    struct database database;
    struct state state;
};

static struct random draws;
static struct replica tested, twin;
static struct state *const state = &tested.state;
static struct plain_keyspace plain;
static struct error error;

/* All that was done, as the Raft log would have it. A checkpoint's `applied` counts them. */
static struct command {
    enum { PUT, PUT_LEASED, ERASE, BEGIN, COMMIT, COMPACT } kind;
    uint64_t number; /* A key or a revision. */
} commands[8 * STEPS_PER_RUN];
static size_t command_count;

static struct {
    size_t dumps, replaced_copies, dropped_files;
} seen;

static struct bytes key_of(uint64_t number)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyz012345";
    return bytes_of(letters + number / 2, 1 + number % 2);
}

static void change(struct keyspace *keyspace, struct command command, uint64_t position)
{
    struct bytes key = key_of(command.number);
    struct cell previous;
    if (!keyspace->get_key(keyspace, TABLE_RAFT, key, &previous)) previous = (struct cell){0};
    uint8_t value[64];
    memset(value, (int)position, sizeof value);
    struct cell cell = {.version = position, .value = bytes_of(value, position * 7 % sizeof value)};
    if (keyspace->revisions->current != 0) {
        cell.mod_revision = keyspace->revisions->current + 1;
        cell.create_revision = previous.version != 0 ? previous.create_revision : cell.mod_revision;
        cell.change_count = previous.change_count + 1;
        cell.lease = command.kind == PUT_LEASED ? LEASE : 0;
    }
    struct row_key row;
    keyspace->erase(keyspace, TABLE_LEASES, make_row_key(&row, ROW_MEMBER, LEASE, key));
    if (cell.lease != 0)
        keyspace->put(keyspace, TABLE_LEASES, make_row_key(&row, ROW_MEMBER, LEASE, key),
                      &(struct cell){.version = 1});
    if (command.kind == ERASE) {
        keyspace->erase(keyspace, TABLE_RAFT, key);
    } else {
        keyspace->put(keyspace, TABLE_RAFT, key, &cell);
    }
}

static void apply(struct keyspace *keyspace, size_t index)
{
    struct revisions *revisions = keyspace->revisions;
    struct row_key row;
    switch (commands[index].kind) {
    case PUT:
    case PUT_LEASED:
    case ERASE: change(keyspace, commands[index], index + 1); break;
    case COMMIT: revisions->commit(revisions); break;
    case COMPACT: revisions->compact(revisions, commands[index].number); break;
    case BEGIN:
        revisions->begin(revisions);
        keyspace->put(keyspace, TABLE_LEASES,
                      make_row_key(&row, ROW_LEASE, LEASE, (struct bytes){0}),
                      &(struct cell){.version = index + 1});
        break;
    }
}

static void run(struct command command)
{
    REQUIRE(command_count < COUNT_OF(commands));
    commands[command_count++] = command;
    apply(&plain.keyspace, command_count - 1);
    apply(&twin.state.keyspace, command_count - 1);
    apply(&state->keyspace, command_count - 1);
}

static void assert_same_cell(const struct cell *a, const struct cell *b)
{
    if (a->version != b->version || a->deleted != b->deleted || !bytes_equal(a->value, b->value) ||
        a->create_revision != b->create_revision || a->mod_revision != b->mod_revision ||
        a->change_count != b->change_count || a->lease != b->lease)
        cr_assert_fail("cells differ after %zu commands", command_count);
}

static bool list_cell(void *context, struct bytes key, const struct cell *cell)
{
    if (cell != NULL) dump_put_cell(context, TABLE_RAFT, key, cell);
    return true;
}

struct change_listing {
    struct revisions *revisions;
    struct buffer *out;
};

static bool list_change(void *context, struct bytes key, struct point after)
{
    const struct change_listing *listing = context;
    struct cell cell;
    listing->revisions->read_change(listing->revisions, after, after.revision % 3 != 0, &cell);
    buffer_put_varint(listing->out, after.revision);
    buffer_put_varint(listing->out, after.changes);
    return list_cell(listing->out, key, &cell);
}

static struct bytes draw_bound(void)
{
    return random_below(&draws, 3) == 0 ? (struct bytes){0} : key_of(random_below(&draws, KEYS));
}

static struct point draw_point(uint64_t least)
{
    struct point at = {least + random_below(&draws, plain.revisions.current - least + 1), 0};
    for (size_t i = 0; i < plain.change_count; i++)
        at.changes += plain.changes[i].after.revision == at.revision;
    at.changes = random_below(&draws, at.changes + 1);
    return at;
}

static void compare_a_read(void)
{
    struct point at = draw_point(max_u64(plain.revisions.compacted, 1));
    struct point from = draw_point(max_u64(plain.revisions.compacted, 1) - 1);
    struct key_range range = {.first = draw_bound()};
    range.is_one_key = random_below(&draws, 8) == 0;
    if (!range.is_one_key) range.end = draw_bound();
    struct bytes beyond = draw_bound();
    uint64_t choice = random_next(&draws);
    struct buffer answers[2] = {0};
    for (size_t i = 0; i < 2; i++) {
        struct keyspace *keyspace = i == 0 ? &plain.keyspace : &state->keyspace;
        struct revisions *revisions = keyspace->revisions;
        struct buffer *out = &answers[i];
        revisions->scan(revisions, at, range, choice & 1, beyond, choice & 2, list_cell, out);
        uint64_t count;
        REQUIRE(revisions->count(revisions, at, range, &(size_t){SIZE_MAX}, &count));
        buffer_put_varint(out, count);
        revisions->scan_changes(revisions, from, list_change,
                                &(struct change_listing){revisions, out});
        keyspace->scan(keyspace, TABLE_RAFT, beyond, list_cell, out);
        keyspace->scan(keyspace, TABLE_LEASES, (struct bytes){0}, list_cell, out);
    }
    if (!bytes_equal(buffer_bytes(&answers[0]), buffer_bytes(&answers[1])))
        cr_assert_fail("scans differ after %zu commands", command_count);
    for (size_t i = 0; i < 2; i++) buffer_free(&answers[i]);

    for (uint64_t key = 0; key < KEYS; key++) {
        struct cell right, found;
        REQUIRE(plain.revisions.get(&plain.revisions, at, key_of(key), choice & 4, &right) ==
                state->revisions.get(&state->revisions, at, key_of(key), choice & 4, &found));
        assert_same_cell(&right, &found);
    }
}

static void compare(void)
{
    const struct revisions *right = &plain.revisions;
    const struct revisions *found = &state->revisions;
    REQUIRE(found->current == right->current && found->open_count == right->open_count &&
            found->compacted == right->compacted && found->was_compacted == right->was_compacted);
    if (right->current != 0) compare_a_read();
    if (state->failed) cr_assert_fail("%s", state->failure.message);
}

static void open_replica(struct replica *replica)
{
    state_close(&replica->state);
    cr_assert(state_open(&replica->state, &replica->database, random_next(&draws), STATE_WRITABLE,
                         &error) &&
                  state_remove_strays(&replica->state, &error),
              "%s", error.message);
}

static struct checkpoint now(void)
{
    return (struct checkpoint){
        .applied = command_count, .batch = 1, .members.feature_level = FEATURE_LEVEL_0_2};
}

static struct reading {
    struct dump dump;
    struct buffer read, right;
} readings[2];

static void end_reading(struct reading *reading)
{
    dump_close(&reading->dump);
    buffer_free(&reading->read);
    buffer_free(&reading->right);
}

static void dump_at_once(struct state *dumped, struct buffer *out)
{
    struct dump dump;
    dump_open(&dump, dumped, DUMP_RAFT_STATE, &dumped->checkpoint);
    while (!dump_is_done(&dump)) REQUIRE(dump_read(&dump, out, MIB, &error));
    dump_close(&dump);
}

static void read_on(struct reading *reading)
{
    if (!dump_is_open(&reading->dump)) {
        dump_open(&reading->dump, state, DUMP_RAFT_STATE, &state->checkpoint);
        dump_at_once(&twin.state, &reading->right);
    }
    REQUIRE(dump_read(&reading->dump, &reading->read, 1 + random_below(&draws, 1500), &error));
    if (!dump_is_done(&reading->dump)) return;
    cr_assert(bytes_equal(buffer_bytes(&reading->read), buffer_bytes(&reading->right)));
    seen.dumps++;
    end_reading(reading);
}

/* All three go back to the last checkpoint. */
static void restart(void)
{
    for (size_t i = 0; i < COUNT_OF(readings); i++) end_reading(&readings[i]);
    memory_disk_lose_power(&tested.disk);
    open_replica(&tested);
    open_replica(&twin);
    plain_keyspace_free(&plain);
    plain_keyspace_init(&plain);
    command_count = state->checkpoint.applied;
    for (size_t i = 0; i < command_count; i++) {
        apply(&plain.keyspace, i);
        apply(&twin.state.keyspace, i);
    }
}

static void finish_checkpoint(void)
{
    seen.dropped_files += state->dropped.count;
    REQUIRE(state_commit(state, &error));
    state_thaw(state);
    REQUIRE(!state_collect(state) || state_dispose(state, &error));
}

static void checkpoint(void)
{
    if (!state->is_frozen) {
        struct checkpoint next = now();
        state_freeze(state, &next);
        if (random_below(&draws, 8) != 0)
            state_economise(state); /* So that there are many files. */
    }
    if (random_below(&draws, 4) != 0) finish_checkpoint();
}

static void install_snapshot(void)
{
    struct buffer cells = {0};
    dump_at_once(state, &cells);
    struct staging *staging = staging_open(state);
    struct cursor in = cursor_over(buffer_bytes(&cells));
    cr_assert(staging_take(staging, &in, true, command_count, &error) && !in.failed);
    buffer_free(&cells);
    struct checkpoint next = now();
    state_freeze_install(state, &next, staging);
    finish_checkpoint();
}

static void restore_backup(void)
{
    struct backup_writer writer;
    struct buffer backup = {0};
    struct checkpoint moment = now();
    dump_open(&writer.dump, state, DUMP_STORES, &moment);
    backup_begin(&writer, 1, 0, &backup);
    while (!writer.is_done) REQUIRE(backup_continue(&writer, 500, &backup, &error));
    dump_close(&writer.dump);
    for (size_t i = 0; i < COUNT_OF(readings); i++) end_reading(&readings[i]);
    state_close(state);
    REQUIRE(disk_remove(&tested.disk.disk, DATABASE_FILE, &error));
    open_replica(&tested);
    struct disk_file *file = disk_open(&twin.disk.disk, "backup", DISK_CREATE, &error);
    struct backup_summary summary;
    cr_assert(disk_write(file, 0, buffer_bytes(&backup), &error) &&
                  backup_restore(file, NULL, &summary, &error) &&
                  backup_restore(file, state, &summary, &error),
              "%s", error.message);
    cr_assert_eq(summary.key_counts[STORE__RAFT], plain.tables[TABLE_RAFT].count);
    disk_close(file);
    REQUIRE(disk_remove(&twin.disk.disk, "backup", &error));
    buffer_free(&backup);
}

static void reclaim(void)
{
    uint64_t past_size = state->tables[TABLE_RAFT]->history.past_size;
    state->is_short_of_room = random_below(&draws, 2) == 0;
    state_tick(state);
    state_reclaim(state);
    seen.replaced_copies += state->tables[TABLE_RAFT]->history.past_size > past_size;
}

static void make_revision(void)
{
    for (uint64_t count = 1 + random_below(&draws, 2) * random_below(&draws, 5); count-- > 0;) {
        uint64_t key = random_below(&draws, random_below(&draws, 2) == 0 ? 2 : KEYS);
        run((struct command){(unsigned)random_below(&draws, ERASE + 1), key});
        if (random_below(&draws, 16) == 0) compare();
        if (random_below(&draws, 16) == 0) reclaim();
    }
    run((struct command){.kind = COMMIT});
}

static void compact_or_begin(void)
{
    const struct revisions *revisions = &plain.revisions;
    uint64_t span = revisions->current - revisions->compacted;
    run(revisions->current == 0
            ? (struct command){.kind = BEGIN}
            : (struct command){COMPACT, revisions->compacted + random_below(&draws, span + 1)});
}

static void take_step(void)
{
    uint64_t choice = random_below(&draws, 100);
    if (choice < 35) {
        make_revision();
    } else if (choice < 42) {
        compact_or_begin();
    } else if (choice < 62) {
        checkpoint();
    } else if (choice < 75) {
        reclaim();
    } else if (choice < 88) {
        read_on(&readings[choice % 2]);
    } else {
        if (choice >= 96) restart();
        if (choice == 95 && !state->is_frozen) install_snapshot();
        if (choice == 94 && state->checkpoint.batch != 0) restore_backup();
        compare();
    }
}

Test(history_model, the_past_reads_and_dumps_the_same_whatever_storage_has_done, .timeout = 300)
{
    draws = fixture_random();
    struct replica *const replicas[] = {&tested, &twin};
    for (size_t round = 0; round < 60; round++) {
        for (size_t i = 0; i < COUNT_OF(replicas); i++) {
            memory_disk_init(&replicas[i]->disk, "data", &draws);
            memory_database_init(&replicas[i]->database, &replicas[i]->disk);
        }
        plain_keyspace_init(&plain);
        restart();
        for (size_t step = 0; step < STEPS_PER_RUN; step++) take_step();
        for (size_t i = 0; i < COUNT_OF(readings); i++) end_reading(&readings[i]);
        for (size_t i = 0; i < COUNT_OF(replicas); i++) {
            state_close(&replicas[i]->state);
            memory_disk_free(&replicas[i]->disk);
        }
        plain_keyspace_free(&plain);
    }
    cr_assert(seen.dumps > 100 && seen.dropped_files > 100 && seen.replaced_copies > 30,
              "%zu dumps, %zu files, %zu copies", seen.dumps, seen.dropped_files,
              seen.replaced_copies);
}
