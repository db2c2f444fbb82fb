#include "tests/power/cuts.h"

#include "server/daemon/directory.h"
#include "server/node/inspect.h"
#include "tests/sim/world/lone_node.h"

#include <inttypes.h>

static bool catch_up(struct lone_node *lone, uint64_t *hash, struct error *error)
{
    struct node_parts parts = node_inspect(lone->node);
    struct raft *raft = &parts.cores->raft;
    /* As a leader would tell it. The history has no entry that was ever replaced. */
    if (parts.cores->are_running) raft->commit_index = raft->log.last;
    do {
        lone_node_try(lone);
    } while (node_failure(lone->node) == NULL && raft->last_applied < raft->commit_index);
    *hash = history_hash_keyspace(parts.runtime->core.keyspace);
    return !runtime_must_halt(parts.runtime) ||
           error_set(error, "%s", parts.runtime->failure.message);
}

bool cuts_recover(const char *directory, const struct node_config *config, struct journal *journal,
                  uint64_t *hash, struct error *error)
{
    struct data_directory real;
    struct lone_node lone;
    lone_node_init(&lone);
    journal_start(journal, directory);
    bool ok = data_directory_open(&real, directory, false, error);
    lone.host = (struct host){lone.host.operations, real.disk, NULL, real.database};
    lone.node = ok ? node_open(&lone.host, config, error) : NULL;
    ok = lone.node != NULL && catch_up(&lone, hash, error);
    lone_node_close(&lone);
    data_directory_close(&real);
    journal_stop();
    return ok;
}

static bool check_hash(const struct history *history, struct progress_mark mark, uint64_t hash,
                       struct error *error)
{
    for (uint64_t count = mark.begun + 1; count-- > 0;) {
        if (history->hashes[count] != hash) continue;
        return count >= mark.acknowledged ||
               error_set(error, "it has %" PRIu64 " of %" PRIu64 " acknowledged writes", count,
                         mark.acknowledged);
    }
    return error_set(error, "its stores hold what they never held");
}

/* Afterwards `image` is the directory as the start found it, and `recovery` what that did there. */
static bool check_start(struct cuts *cuts, struct image *image, struct progress_mark mark,
                        struct journal *recovery)
{
    struct findings *findings = cuts->findings;
    uint64_t hash;
    findings->images++;
    image_store(image, cuts->directory);
    return cuts_recover(cuts->directory, &cuts->history->config, recovery, &hash,
                        &findings->failure) &&
           check_hash(cuts->history, mark, hash, &findings->failure);
}

static void replay(struct cuts *cuts, struct image *image, const struct system_call *call,
                   size_t number, struct error *where)
{
    static const char *const verbs[] = {
        [CALL_CREATE] = "create", [CALL_RENAME] = "rename",   [CALL_UNLINK] = "unlink",
        [CALL_SYNC] = "sync",     [CALL_SYNC_RANGE] = "sync", [CALL_SYNC_NAMES] = "sync",
        [CALL_WRITE] = "write",   [CALL_RESIZE] = "resize"};
    const char *name = image_subject(image, call);
    error_set(where, "call %zu, %s ./%s", number, verbs[call->kind], name);
    const char *omitted = call->mark.acknowledged > 0 ? cuts->omitted_syncs : NULL;
    bool is_omitted = false;
    if (omitted != NULL && omitted[0] == '\0') {
        is_omitted = call->kind == CALL_SYNC_NAMES;
    } else if (omitted != NULL && (call->kind == CALL_SYNC || call->kind == CALL_SYNC_RANGE)) {
        is_omitted = strncmp(name, omitted, strlen(omitted)) == 0;
    }
    if (!is_omitted) image_apply(image, call);
}

static bool cut_recovery(struct cuts *cuts, struct image *image, struct progress_mark mark,
                         const struct journal *recovery)
{
    size_t count = 1 + random_below(&cuts->random, recovery->count);
    for (size_t i = 0; i < count; i++)
        replay(cuts, image, &recovery->calls[i], i, &cuts->findings->where[1]);
    image_cut_power(image, &cuts->random);
    struct journal ignored = {0};
    bool ok = check_start(cuts, image, mark, &ignored);
    journal_free(&ignored);
    return ok;
}

/* After a mere kill, the start sees what is not durable, and a second cut can still take that. */
static bool try_ending(struct cuts *cuts, const struct image *before, struct progress_mark mark,
                       bool loses_power, bool cuts_again)
{
    struct image image;
    struct journal recovery = {0};
    image_copy(&image, before);
    if (loses_power) image_cut_power(&image, &cuts->random);
    error_set(&cuts->findings->where[1], "nothing");
    bool ok = check_start(cuts, &image, mark, &recovery) &&
              (!cuts_again || cut_recovery(cuts, &image, mark, &recovery));
    journal_free(&recovery);
    image_free(&image);
    return ok;
}

bool cuts_try_all(struct cuts *cuts, const struct image *start)
{
    const struct journal *journal = &cuts->history->journal;
    struct random *random = &cuts->random;
    struct image image;
    image_copy(&image, start);
    bool ok = true;
    for (size_t i = 0; ok && i < journal->count; i++) {
        replay(cuts, &image, &journal->calls[i], i, &cuts->findings->where[0]);
        bool is_spared = cuts->omitted_syncs != NULL ? journal->calls[i].mark.acknowledged == 0
                                                     : !one_in(random, cuts->cut_odds);
        if (is_spared) continue;
        /* The cut comes as late as it can: just before the next call. */
        struct progress_mark mark =
            i + 1 < journal->count ? journal->calls[i + 1].mark : journal->mark;
        ok = try_ending(cuts, &image, mark, true, one_in(random, cuts->second_cut_odds)) &&
             (!one_in(random, 2 * cuts->second_cut_odds) ||
              try_ending(cuts, &image, mark, false, true));
    }
    image_free(&image);
    return ok;
}
