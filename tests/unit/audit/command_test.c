/* kv-audit as a program: its arguments, exit codes and files. */
#include "proto/support/system.h"
#include "tests/unit/audit/story.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static const char *directory;
static struct buffer printed;

static void save(const char *name, struct bytes contents)
{
    char path[512];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    FILE *file = fopen(path, "wb");
    cr_assert_not_null(file, "%s", path);
    cr_assert_eq(fwrite(contents.data, 1, contents.size, file), contents.size);
    cr_assert_eq(fclose(file), 0);
}

/* Runs a shell command in the test's directory, with kv-audit as $A. */
static int run(const char *command)
{
    printed.size = 0;
    buffer_printf(&printed, "cd '%s' && A='%s' && { %s; } 2>&1", directory, KV_AUDIT, command);
    FILE *pipe = popen(buffer_string(&printed), "r");
    cr_assert_not_null(pipe);
    printed.size = 0;
    for (int byte; (byte = fgetc(pipe)) != EOF;) buffer_put_u8(&printed, (uint8_t)byte);
    return WEXITSTATUS(pclose(pipe));
}

static void expect(const char *command, int code, const char *text)
{
    int actual = run(command);
    cr_assert_eq(actual, code, "%s: %d: %s", command, actual, buffer_string(&printed));
    assert_contains(buffer_string(&printed), text);
}

/* The collector's directory lacks replica 3, whose stream is in its data directory. */
static void begin(void)
{
    directory = fixture_directory("command");
    story_begin();
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run(&bob, 2, GET("x"), FOUND("1", 2, 2));
    story_run(&bob, 2, PUT("y", "1", .store = STORE__QUORUM), WROTE(1002));
    story_run_alone(&alice, 3, GET("y", .store = STORE__QUORUM), NOTHING(0));
    story_finish();
    cr_assert_eq(run("mkdir -p traces data/spool empty && touch traces/new.trace"), 0);
    save("traces/a.trace", buffer_bytes(&scene.streams[0].file));
    save("traces/b.trace", buffer_bytes(&scene.streams[1].file));
    save("data/spool/c.trace", buffer_bytes(&scene.streams[2].file));
}

static void end(void)
{
    story_end();
    buffer_free(&printed);
    fixture_remove_directories();
}

TestSuite(command, .init = begin, .fini = end);

Test(command, the_exit_code_is_the_required_levels_verdict)
{
    expect("$A --store raft traces data", 0, "R3 holds for 2 operations");
    expect("$A traces data", 1, "asked for a weaker");
    expect("$A traces data --require r1", 0, "R1 holds for 4 operations");
    expect("$A traces", 3, "replica 3 is missing");
    expect("$A empty", 3, "empty holds no trace");
    expect("$A --json traces/*.trace data", 1,
           "{\"r1\":\"holds\",\"r2\":\"violated\",\"r3\":\"violated\",\"r3_whole\":\"violated\","
           "\"operations\":4,");
    assert_contains(buffer_string(&printed), "\"weaker_guarantee\":true");
}

Test(command, bad_usage_and_unreadable_input_exit_with_2)
{
    expect("$A", 2, "no PATH");
    expect("$A nowhere", 2, "open nowhere: No such file");
    expect("$A export traces", 2, "export needs --format");
    expect("$A --cluster zz traces", 2, "hexadecimal");
    expect("$A --cluster 5 traces", 2, "found: 00000000000000c1");
    expect("echo x > h && $A h traces", 2, "must be audited alone");
    expect("echo '{' | $A -", 2, "standard input: line 1");
    expect("$A --store raft traces data > /dev/full", 2, "No space left");
    scene.streams[0].file.data[strlen("LCTRACE\n")]++;
    save("traces/a.trace", buffer_bytes(&scene.streams[0].file));
    expect("$A traces", 2, "a.trace: trace format 3 is newer");
}

Test(command, a_certificate_verifies_until_it_is_tampered_with)
{
    expect("$A --certificate proof traces data; test ! -e proof", 0, "no certificate was written");
    expect("$A --certificate proof --store raft traces data", 0, "holds");
    expect("$A verify --store raft proof traces data", 0,
           "its order of 2 operations shows r3_whole");
    expect("$A verify proof traces data", 3, "does not cover quorum");
    expect("sed 5d proof | $A verify - traces data", 1, "has a result, but is not listed");
    expect("sed '5{h;d};6G' proof | $A verify - traces data", 1, "the result that its place gives");
    expect("sed '5s/ 1 / 9 /' proof | $A verify - traces data", 1,
           "line 5: the history has no such operation");
    expect("sed 6p proof | $A verify --store raft - traces data", 1, "is listed twice");
    expect("sed '1s/1/2/' proof | $A verify - traces data", 2, "format 2 is newer");
}

Test(command, exports_and_dumps)
{
    expect("$A export --format jsonl traces data | $A --json -", 1,
           "{\"r1\":\"holds\",\"r2\":\"violated\"");
    expect("$A export --format jepsen --store raft traces data", 0,
           "{:process 0, :type :invoke, :f :read, :value [\"x\" nil]}");
    expect("$A export --format shiviz traces data", 0,
           "(?<event>.*)\n\nreplica1 {\"replica1\":1}\nstart\n");
    assert_contains(buffer_string(&printed),
                    "replica2 {\"replica1\":3,\"replica2\":2}\nreceive from replica 1");
    expect("$A dump traces data", 0, "    request #1 on raft: put \"x\" = #");
    expect("$A dump traces", 0, "What follows depends on events that are missing");
}

Test(command, verify_is_unknown_if_the_certificate_shows_less_than_was_asked)
{
    expect("$A --certificate proof --require r1 traces data", 0, "R1 holds");
    expect("$A verify --require r1 proof traces data", 0, "shows r1");
    expect("$A verify proof traces data", 3, "does not show r3");
    expect("$A verify --require r1 --store abd proof traces data", 3,
           "no operations on that store");
    expect("head -4 proof | $A verify --require r1 - empty", 3, "has no operations");

    save("h", bytes_of_string("{:process 1 :type :invoke :f :write :value 1}\n"
                              "{:process 1 :type :ok :f :write :version 0}\n"));
    expect("$A --ignore-versions --certificate proof h", 0, "R3 holds");
    expect("$A verify proof h", 3, "unless --ignore-versions");
    expect("$A verify --ignore-versions proof h", 0, "is valid");
    expect("$A --certificate proof h", 1, "older certificate file was left in place");
}

Test(command, no_output_overwrites_an_input)
{
    save("h", bytes_of_string("0 :invoke :write 1\n"));
    expect("$A --html h h", 2, "would be overwritten");
    expect("ln -s h link && $A --certificate link - < h", 2, "would be overwritten");
    expect("$A --html traces/a.trace traces data", 2, "would be overwritten");
    expect("$A --html out --certificate out h", 2, "the same file");
    expect("cat h", 0, "0 :invoke :write 1");
}

Test(command, what_would_mislead_is_refused)
{
    save("empty/history.edn", bytes_of_string("0 :invoke :read nil\n0 :ok :read 0\n"));
    expect("$A export --format jsonl --initial 0 empty/history.edn", 2, "leave out --initial");
    expect("$A export --format jsonl --store abd traces data", 2, "no operation that the format");
    expect("$A dump --store raft traces data", 2, "--store is not for dump");
}

Test(command, a_jepsen_store_leads_to_one_history)
{
    cr_assert_eq(run("mkdir -p store/kv/1 store/kv/2/independent/0"), 0);
    save("store/kv/1/history.edn", bytes_of_string(""));
    save("store/kv/1/jepsen.log", bytes_of_string("0 :invoke :read nil\n0 :ok :read 7\n"));
    expect("$A store", 1, "The history is store/kv/1/jepsen.log.");
    save("store/kv/2/history.txt", bytes_of_string("0 :invoke :read nil\n0 :ok :read nil\n"));
    save("store/kv/2/independent/0/history.edn", bytes_of_string("0 :invoke :write 1\n"));
    expect("$A store/kv/2/", 0, "The history is store/kv/2/history.txt.");
    expect("$A store", 2, "several runs");
    expect("ln -s kv/2 store/latest && $A store", 0, "store/latest/history.txt");
    expect("$A --html store/kv/2/history.txt store", 2, "would be overwritten");
    expect("gzip store/kv/2/history.txt && $A store", 0, "history.txt.gz");
    expect("rm store/kv/2/history.txt.gz && $A store", 2, "store/latest holds no history");
}

Test(command, the_order_of_a_history_can_be_chosen)
{
    save("h", bytes_of_string("{:process 1 :type :invoke :f :read :time 3}\n"
                              "{:process 1 :type :ok :f :read :value 7 :time 4}\n"
                              "{:process 2 :type :invoke :f :write :value 7 :time 1}\n"
                              "{:process 2 :type :ok :f :write :value 7 :time 2}\n"));
    expect("$A --json h", 2, "Choose with --order");
    expect("$A --order lines h", 1, "the order of the lines");
    expect("$A --order time --certificate proof h", 0, "the order of the times");
    expect("$A verify --order time proof h", 0, "is valid");
    expect("$A export --format jepsen h", 0, "The lines and the times disagree");
    expect("$A export --order time --format jsonl h | $A -", 0, "R3 holds");
    expect("$A --order time traces", 2, "--order is for history files");
    expect("$A - < /dev/null", 2, "standard input: it is empty");
}

static void deliver_while_waiting(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    if (strcmp(task, "waiting for the trace") == 0)
        save("traces/c.trace", buffer_bytes(&scene.streams[2].file));
}

Test(command, what_is_on_its_way_to_a_live_directory_is_waited_for)
{
    char path[512], *paths[] = {path};
    snprintf(path, sizeof path, "%s/traces", directory);
    struct progress progress = {.show = deliver_while_waiting};
    struct load_options options = {.waits_for_live_trace = true, .progress = &progress};
    struct error error;
    cr_assert_eq(run("touch traces/lock"), 0);
    cr_assert(audit_load_paths(&audit, paths, 1, &options, &error));
    cr_assert(audit.history.diagnostics.has[DIAGNOSTIC_LOSS]);

    story_forget_audit();
    int lock = system_lock_directory(path, &error);
    cr_assert(audit_load_paths(&audit, paths, 1, &options, &error));
    cr_assert_not(audit.history.diagnostics.has[DIAGNOSTIC_LOSS]);
    cr_assert_eq(audit.history.operation_count, 4);
    close(lock);
}

Test(command, an_audit_that_fits_a_limit_on_memory_fits_every_higher_one)
{
#ifdef __SANITIZE_ADDRESS__
    cr_skip_test("ASan reserves more address space than any limit allows");
#endif
    expect("mkdir long && '" MAKE_TRACE "' mixed 600000 long", 0, "");
    expect("for kib in 130000 160000 200000 300000; do (ulimit -v $kib; $A long) || exit; done", 0,
           "R3 holds");
}

Test(command, an_operation_can_be_held_only_to_what_it_was_promised)
{
    expect("$A --as-promised traces data", 0, "operations asked for less");
    expect("$A --as-promised --json traces data", 0, "\"weak\":2,");
    expect("$A --as-promised --certificate proof traces data", 0, "no certificate was written");
    expect("$A --as-promised --ignore-versions traces data", 2, "needs versions");
}

Test(command, the_page_can_be_all_that_is_printed)
{
    expect("$A --html page traces data > text; $A --html - traces data | cmp - page", 0, "");
    expect("$A --html - traces data", 1, "<!DOCTYPE html>");
    expect("test ! -e ./-", 0, "");
    expect("$A --html - --json traces data", 2, "both write to standard output");
}

Test(command, a_lack_of_memory_has_its_own_exit_code)
{
#ifdef __SANITIZE_ADDRESS__
    cr_skip_test("the sanitizer cannot start under a limit on memory");
#endif
    expect("ulimit -d 20000 && $A /dev/zero", 4, "kv-audit: out of memory");
}

Test(command, either_checker_can_be_chosen)
{
    expect("$A traces data", 1, "Checker: in-memory.");
    expect("$A --checker streaming --html page traces data", 1, "asked for a weaker");
    assert_contains(buffer_string(&printed), "Checker: streaming.");
    expect("grep -c 'Evidence against R2 on quorum' page", 0, "1");
    expect("$A --checker streaming --pairs traces data", 2, "--pairs needs the whole history");
    expect("$A --checker streaming --store raft --certificate proof traces data", 0, "holds");
    expect("$A verify --store raft proof traces data", 0, "2 operations shows r3_whole");
    expect("$A verify --checker streaming proof traces data", 3, "does not cover quorum");
    expect("sed 5d proof | $A verify --checker streaming - traces data", 1, "but is not listed");
    expect("gzip < proof | $A verify --checker streaming --store raft - traces data", 0,
           "is valid");
}

Test(command, a_long_trace_streams_and_so_does_its_certificate)
{
    expect("mkdir long && '" MAKE_TRACE "' abd 100000 long && $A --json --certificate proof long",
           0, "\"checker\":\"streaming\"");
    expect("$A verify proof long", 0, "The certificate is valid");
    expect("sed 50000d proof | $A verify - long", 1, "has a result, but is not listed");
    expect("TMPDIR=nowhere $A verify proof long", 2, "create a temporary file in nowhere");
    expect("$A --complete long", 3, "which --complete demands");
}

Test(command, a_trace_that_expands_without_end_is_refused)
{
    struct buffer file = {0}, records = {0};
    struct block_codec codec = {0};
    memset(buffer_extend(&records, BLOCK_RECORDS_SIZE_MAX), 0, BLOCK_RECORDS_SIZE_MAX);
    trace_header_put(&file, &(struct stream_id){SCENE_CLUSTER, 1, 1});
    for (uint64_t i = 0; i < 4; i++) block_put(&file, i, 1, buffer_bytes(&records), &codec);
    save("bomb.trace", buffer_bytes(&file));
    expect("$A bomb.trace", 2,
           "bomb.trace unpacks to more than the limit of 64 MiB plus 2000 times");
    block_codec_free(&codec);
    buffer_free(&records);
    buffer_free(&file);
}
