#include "tests/unit/server/script.h"

SCRIPTED(anti_entropy);

Test(anti_entropy, it_catches_up_in_pages_without_any_read)
{
    script_settings.anti_entropy_page_max = 3;
    start_cluster(3);
    char key[] = "a";
    for (key[0] = 'a'; key[0] <= 'z'; key[0]++) {
        partition(key[0] % 5 == 0 ? "1 2 3" : "1 2");
        put(1, STORE__ABD, key, "1");
    }
    heal();
    wait_ms(100);
    for (key[0] = 'a'; key[0] <= 'z'; key[0]++)
        cr_assert(has_cell(3, STORE__ABD, key), "%s is missing", key);
}

static bool inflate_fetched_values(uint32_t from, uint32_t to, const RaftMessage *raft,
                                   const RegisterMessage *registers)
{
    static uint8_t too_large[VALUE_SIZE_MAX + 1];
    (void)from, (void)to, (void)raft;
    if (registers != NULL && registers->kind == REGISTER_KIND__ANTI_ENTROPY_REPLY &&
        registers->n_cells > 0)
        registers->cells[0]->value = field_of_bytes(bytes_of(too_large, sizeof too_large));
    return false;
}

Test(anti_entropy, it_stores_no_value_beyond_the_limit)
{
    start_cluster(3);
    partition("1 2");
    put(1, STORE__ABD, "x", "1");
    drop_messages(inflate_fetched_values);
    heal();
    wait_ms(100);
    cr_assert(!has_cell(3, STORE__ABD, "x"));
    drop_messages(NULL);
    wait_ms(1000);
    cr_assert(has_cell(3, STORE__ABD, "x"));
}

/* Replica 1 gets a write that it does not sync, and replica 2 comes back to fetch it. */
static void offer_an_unsynced_write(void)
{
    start_cluster(2);
    wait_ms(SCRIPT_TICK_MS);
    put(1, STORE__QUORUM, "reserves timestamps", "");
    partition("");
    hold_syncs(1, true);
    put(1, STORE__QUORUM, "x", "1");
    drop_register_messages(REGISTER_KIND__WRITE);
    heal();
    wait_ms(SCRIPT_TICK_MS);
}

Test(anti_entropy, a_page_waits_for_the_sync_of_its_values)
{
    offer_an_unsynced_write();
    cr_assert(!has_cell(2, STORE__QUORUM, "x"));
    hold_syncs(1, false);
    cr_assert(has_cell(2, STORE__QUORUM, "x"));
}

Test(anti_entropy, a_pass_that_began_before_a_refresh_does_not_count_for_it)
{
    offer_an_unsynced_write();
    uint64_t generation = registers_refresh(registers_of(2));
    hold_syncs(1, false);
    cr_assert(!registers_are_fresh(registers_of(2), generation));
    wait_ms(SCRIPT_TICK_MS);
    cr_assert(registers_are_fresh(registers_of(2), generation));
}

Test(anti_entropy, it_fetches_a_write_that_was_turned_away)
{
    start_cluster(3);
    wait_ms(SCRIPT_TICK_MS);
    core_of(3)->congested = true;
    assert_result(put(1, STORE__ABD, "x", "1"), "ok");
    core_of(3)->congested = false;
    cr_assert(!has_cell(3, STORE__ABD, "x"));
    wait_ms(3 * script_settings.election_timeout_ms);
    cr_assert(has_cell(3, STORE__ABD, "x"));
}
