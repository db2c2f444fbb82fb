/* kv-cli's ranges, conditions, transactions, leases and watches. */
#include "tests/cluster/cluster.h"

#include <signal.h>

CLUSTER_SUITE(revisions_cli);

static struct output txn(const char *input, const char *flag)
{
    return cli_with_input(1, bytes_of_string(input), WORDS("txn", flag));
}

static const char *first_line(struct output output)
{
    return text("%.*s", (int)strcspn(assert_exit(output, 0, NULL).out, "\n"), output.out);
}

static bool file_has(const char *path, const char *words)
{
    return strstr((const char *)file_contents(path).data, words) != NULL;
}

Test(revisions_cli, ranges_past_reads_and_compaction)
{
    cluster_start(1);
    cr_assert_eq(json_number(cli(1, "put", "a/2", "old", "--json").out, "revision"), 2);
    assert_exit(cli(1, "put", "a/1", "x\n\x1b"), 0, "OK\n");
    assert_exit(cli(1, "put", "a/2", "new"), 0, "OK\n");
    assert_exit(cli(1, "put", "b", "other"), 0, "OK\n");
    assert_exit(cli(1, "get", "a/", "--prefix"), 0, "a/1\tx\\x0a\\x1b\na/2\tnew\n");
    assert_exit(cli(1, "get", "", "--prefix", "--count"), 0, "3\n");
    assert_exit(cli(1, "get", "a", "--range-end", "b", "--keys-only", "--sort-by", "create"), 0,
                "a/2\na/1\n");
    assert_exit(cli(1, "get", "", "--prefix", "--descending", "--limit", "1"), 0, "b\tother\n");
    assert_exit(cli(1, "get", "a/2", "--revision", "3"), 0, "old\n");
    assert_exit(cli(1, "get", "b", "--revision", "3"), 1, "");
    cr_assert_eq(json_number(cli(1, "get", "a/2", "--revision", "0", "--json").out, "mod_revision"),
                 4);
    assert_contains(assert_exit(cli(1, "get", "b", "--revision", "9"), 5, "").err, "is at 5");
    assert_exit(cli(1, "compact", "4"), 0, "OK\n");
    assert_contains(assert_exit(cli(1, "get", "a/2", "--revision", "3"), 5, "").err, "revision 4");
    assert_contains(assert_exit(cli(1, "watch", "a/2", "--revision", "3"), 5, "").err,
                    "revision 4");
    assert_exit(cli(1, "del", "a/", "--prefix"), 0, "2\n");
    assert_exit(cli(1, "list"), 0, "b\n");
    assert_contains(assert_exit(cli(1, "watch", "k", "--store", "abd"), 2, "").err, "raft store");
    assert_contains(assert_exit(cli(1, "del", "", "--prefix", "--limit", "1"), 2, "").err,
                    "--limit");
    cluster_audit(10);
}

Test(revisions_cli, conditions_and_transactions)
{
    cluster_start(1);
    const char *version = json_member(cli(1, "put", "k", "1", "--json").out, "version");
    assert_contains(assert_exit(cli(1, "del", "k", "--if-value", "2"), 1, "").err, "another value");
    assert_contains(assert_exit(cli(1, "del", "k", "--if-revision", "1"), 1, "").err, "revision 2");
    assert_exit(cli(1, "del", "k", "--if-version", "999"), 1, "");
    assert_exit(cli(1, "put", "k", "2", "--if-absent", "--ttl", "1h"), 1, "");
    assert_exit(cli(1, "del", "k", "--if-version", version), 0, "OK\n");
    assert_exit(cli(1, "put", "k", "2", "--if-revision", "0"), 0, "OK\n");

    const char *swap = "value(\"k\") = \"2\"\n\nput k 3 --prev-kv\ntxn {\nmod(\"j\") > \"0\"\n\n"
                       "del j\n\nput j 4\n}\n\nget k\n";
    assert_exit(txn(swap, NULL), 0, "SUCCESS\n\nOK\nk\t2\n\nFAILURE\n\nOK\n");
    assert_exit(txn(swap, NULL), 1, "FAILURE\n\nk\t3\n");
    assert_contains(
        assert_exit(txn(swap, "--json"), 1, NULL).out,
        "{\"succeeded\":false,\"revision\":5,\"results\":[{\"type\":\"get\",\"count\":1,");
    assert_contains(assert_exit(txn("\nput k 1\nput k 2\n", NULL), 2, "").err, "put a key twice");
    assert_contains(assert_exit(txn("\nfetch k\n", NULL), 2, "").err, "line 2");
    /* As editors on Windows save it. */
    assert_exit(txn("\xef\xbb\xbf\r\nget k\r\n", NULL), 0, "SUCCESS\n\nk\t3\n");
    const char wide[] = "\xff\xfe\n\0g\0e\0t\0 \0k\0";
    assert_exit(cli_with_input(1, bytes_of(wide, sizeof wide - 1), WORDS("txn")), 0,
                "SUCCESS\n\nk\t3\n");
    cluster_audit(8);
}

Test(revisions_cli, leases)
{
    cluster_start(1);
    const char *id = first_line(cli(1, "lease", "grant", "1h"));
    assert_exit(cli(1, "lease", "grant", "1h", "--lease", id), 1, "");
    assert_exit(cli(1, "put", "held", "v", "--lease", id), 0, "OK\n");
    assert_contains(assert_exit(cli(1, "put", "k", "v", "--lease", "1f"), 1, "").err,
                    "no such lease");
    assert_contains(assert_exit(cli(1, "lease", "ttl", id, "--keys"), 0, NULL).out,
                    "left of 3600000ms\nheld\n");
    assert_contains(assert_exit(cli(1, "lease", "renew", id), 0, NULL).out, id);
    cr_assert_str_eq(json_member(cli(1, "lease", "list", "--json").out, "lease"), id);
    assert_exit(cli(1, "lease", "revoke", id), 0, "OK\n");
    assert_exit(cli(1, "get", "held"), 1, "");
    assert_exit(cli(1, "lease", "keep-alive", id), 1, "");

    assert_exit(cli(1, "put", "brief", "v", "--ttl", "50ms"), 0, "OK\n");
    assert_exit(cli(1, "watch", "brief", "--revision", "4", "--events", "2", "--previous"), 0,
                "4\tput\tbrief\tv\n5\tdel\tbrief\t\tv\n");

    id = first_line(cli(1, "lease", "grant", "1h"));
    pid_t keeper =
        process_start("kv-cli", WORDS("lease", "keep-alive", id, "--endpoints", cluster.endpoints),
                      NULL, "keeper.log");
    AWAIT (file_has("keeper.log", id))
        ;
    kill(keeper, SIGTERM);
    cr_assert_eq(process_wait(keeper), 128 + SIGTERM);
    cluster_audit(12);
}

Test(revisions_cli, a_watch_misses_and_repeats_nothing_when_leaders_are_killed)
{
    cluster_start(3);
    pid_t watchers[3];
    for (int i = 0; i < 3; i++)
        watchers[i] = process_start("kv-cli",
                                    WORDS("watch", "n", "--revision", "2", "--events", "9",
                                          "--endpoints", cluster.endpoints),
                                    NULL, text("watch%d.log", i));
    const char *expected = "";
    for (int n = 1; n <= 9; n++) {
        assert_exit(cli(EVERY_REPLICA, "incr", "n"), 0, text("%d\n", n));
        expected = text("%s%d\tput\tn\t%d\n", expected, n + 1, n);
        if (n != 3 && n != 6) continue;
        for (int i = 0; i < 3; i++)
            AWAIT (file_has(text("watch%d.log", i), expected))
                ;
        daemon_kill(&cluster.replicas[cluster_start_all()]);
    }
    for (int i = 0; i < 3; i++) {
        cr_assert_eq(process_wait(watchers[i]), 0);
        cr_assert_str_eq((const char *)file_contents(text("watch%d.log", i)).data, expected);
    }
    cluster_audit(9);
}
