/* The commands that change the members or the leader. */
#include "client/cli/internal.h"
#include "proto/schema/limits.h"
#include "proto/support/text.h"

#include <inttypes.h>

static bool parse_id(const char *text, uint32_t *id)
{
    uint64_t number = 0;
    bool valid =
        text_parse_u64(bytes_of_string(text), &number) && number >= 1 && number <= REPLICA_ID_MAX;
    if (!valid) output_complain("'%s' is not a replica's id, from 1 to %d", text, REPLICA_ID_MAX);
    *id = (uint32_t)number;
    return valid;
}

/* `news` is printed if it worked. */
static enum exit_code report(struct cli *cli, uint32_t id, const struct lightcone_result *result,
                             const char *news)
{
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        json_put_u64(&cli->json, "id", id);
    } else if (result->outcome == LIGHTCONE_OK) {
        buffer_printf(&cli->out, "Replica %" PRIu32 " %s\n", id, news);
    }
    return output_cluster_outcome(cli, result, true);
}

static void print_join_command(struct cli *cli, uint32_t id)
{
    const struct lightcone_cluster *cluster = lightcone_status(cli->client);
    struct buffer seeds = {0};
    for (size_t i = 0; i < cluster->replica_count; i++) {
        const struct lightcone_replica *replica = cluster->replicas[i];
        if (replica->member && replica->id != id)
            buffer_printf(&seeds, "%s%s", seeds.size > 0 ? "," : "", replica->address);
    }
    if (seeds.size == 0) buffer_put_string(&seeds, cli->flags.endpoints);
    buffer_printf(&cli->out, "  kv-server --id %" PRIu32 " --join ", id);
    text_put_printable(&cli->out, buffer_bytes(&seeds));
    buffer_printf(&cli->out, " --data-dir data-%" PRIu32 "\n", id);
    buffer_put_string(&cli->out,
                      "Add the flags that the other replicas have, such as --collector.\n");
    buffer_free(&seeds);
}

enum exit_code command_member_add(struct cli *cli, char **arguments)
{
    uint32_t id;
    if (!parse_id(arguments[0], &id)) return EXIT_BAD_INPUT;
    enum exit_code code = report(cli, id, lightcone_member_add(cli->client, id, arguments[1]),
                                 "is a member, and gets its vote once it has caught up. Start it "
                                 "on an empty data directory:");
    if (code == EXIT_DONE && !cli->flags.json) print_join_command(cli, id);
    return code;
}

enum exit_code command_member_remove(struct cli *cli, char **arguments)
{
    uint32_t id;
    if (!parse_id(arguments[0], &id)) return EXIT_BAD_INPUT;
    return report(cli, id, lightcone_member_remove(cli->client, id), "is no longer a member");
}

/* The follower that is furthest along, or 0. */
static uint32_t best_successor(const struct lightcone_cluster *cluster)
{
    const struct lightcone_replica *best = NULL;
    for (size_t i = 0; i < cluster->replica_count; i++) {
        const struct lightcone_replica *replica = cluster->replicas[i];
        if (replica->member && replica->reachable && !replica->learner &&
            replica->id != cluster->leader && replica->id != replica->leader &&
            (best == NULL || replica->applied > best->applied))
            best = replica;
    }
    return best != NULL ? best->id : 0;
}

enum exit_code command_leader_transfer(struct cli *cli, char **arguments)
{
    struct lightcone_result nobody = {.outcome = LIGHTCONE_UNAVAILABLE,
                                      .message = "no other voter answers"};
    uint32_t id;
    if (arguments[0] == NULL) {
        const struct lightcone_cluster *cluster = lightcone_status(cli->client);
        if (cluster->id == 0) nobody.message = cluster->replicas[0]->problem;
        id = best_successor(cluster);
    } else if (!parse_id(arguments[0], &id)) {
        return EXIT_BAD_INPUT;
    }
    return report(cli, id, id != 0 ? lightcone_leader_transfer(cli->client, id) : &nobody, "leads");
}
