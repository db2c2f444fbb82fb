/* Whole logs of Jepsen and Maelstrom, with other output between the operations. */
#include "tests/unit/audit/history_text.h"

#include <stdio.h>

TestSuite(jepsen_log, .fini = story_end);

#define IN_FILE(thread, logger) "2026-01-05 10:00:01,000{GMT}\tINFO\t[" thread "] " logger ": "
#define ON_CONSOLE(thread, logger) "WARN [2026-01-05 10:00:01,000] " thread " - " logger " "
#define WORKER IN_FILE("jepsen worker 0", "jepsen.util")
#define RUNNER IN_FILE("jepsen test runner", "jepsen.core")

/* A write of 7, the text, and a read. */
static const char *around(const char *text, const char *value_read)
{
    static char log[2048];
    snprintf(log, sizeof log,
             WORKER "0\t:invoke\t:write\t7\n" WORKER "0\t:ok\t:write\t7\n%s\n" WORKER
                    "1\t:invoke\t:read\tnil\n" WORKER "1\t:ok\t:read\t%s\n",
             text, value_read);
    return log;
}

Test(jepsen_log, a_message_that_quotes_an_operation_is_skipped_and_reported)
{
    static const char *const texts[] = {
        RUNNER "Options:\n{:name 'demo'\n :gen {:type :invoke, :f :read}}",
        RUNNER "Options:\n :gen (jepsen.generator.Repeat {:type :invoke :f :read})",
        RUNNER "Options:\n :type :invoke :f :read\n :status :ok",
        IN_FILE("n1 stderr", "maelstrom.process") "got {'key':3,'type':'cas','from':7}",
        ON_CONSOLE("n1 stderr", "maelstrom.process") "2 :ok :write 9",
        ON_CONSOLE("n1 stderr", "maelstrom.process") "jepsen.util 2 :invoke :write 9",
        IN_FILE("n1 stdout", "maelstrom.net") ":send {:id 5, :body {:key 3, :type 'write'}}",
        ON_CONSOLE("jepsen worker 1", "demo.client") "{:process 1, :type :ok, :f :read}",
        ON_CONSOLE("jepsen worker 1",
                   "jepsen.generator.interpreter") "Process 5 crashed\n"
                                                   "clojure.lang.ExceptionInfo: throw+: {:op "
                                                   "{:process 5, :type :invoke, :f :read}}\n"
                                                   "\tat demo.append$fn__12.invoke(append.clj:3)",
        WORKER ":nemesis\t:info\t:kill\tfailed on\n\n{:process 5, :type :invoke, :f :read}",
        "received {'key':3,'type':'write'}",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        assert_reads_as(around(texts[i], "7"), "HHHH", 2);
        assert_contains(story_report(), "Skipped lines that mention an operation");
        assert_reads_as(around(texts[i], "nil"), "VVVV", 2);
    }
}

Test(jepsen_log, an_error_may_run_over_several_lines)
{
    assert_reads_as("0\t:invoke\t:cas\t[3 [nil 8]]\n"
                    "0\t:info\t:cas\t[3 [nil 8]]\tindeterminate: a bad answer to:\n\n"
                    "{:key 3, :from 7, :to 8, :type 'cas', :process 0}\nstatus :ok\n\n"
                    "1\t:invoke\t:read\t[3 nil]\n1\t:ok\t:read\t[3 8]\n",
                    "HHHH", 2);
    assert_contains(story_report(), "were skipped: 2, from line 4.");
}

Test(jepsen_log, a_line_that_may_be_an_event_is_refused_inside_a_message_too)
{
    static const char *const texts[] = {
        RUNNER "Waiting\nn1: 2 :invoke :write 9",
        RUNNER "Waiting\n2 :invoked :write 9",
        RUNNER "Waiting\n2,invoke,write,9",
        RUNNER "Waiting\n{:process 2, :type :ok, :f :read, :value 9}",
        RUNNER "Waiting\n" ON_CONSOLE("jepsen worker 2", "demo.log") "2 :invoke :write 9",
        RUNNER "Waiting\n" WORKER "{:process 2, :type :invoke, :f :write, :value 9}",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_refused(around(texts[i], "7"), "line 4: this looks like an event");
}

Test(jepsen_log, a_history_that_the_analysis_prints_again_counts_once)
{
    assert_reads_as(WORKER "0 :invoke :cas [nil 1]\n" WORKER "0 :ok :cas [nil 1]\n" RUNNER
                           "Analyzing...\n0 :invoke :cas [nil 1]\n0 :ok :cas [nil 1]\n",
                    "HHHH", 1);
    assert_contains(story_report(), "Skipped lines that mention an operation");
}

Test(jepsen_log, two_tests_in_one_log_are_refused)
{
    assert_refused(around(RUNNER "Running test:", "nil"), "line 4: this event is of a second test");
    assert_reads_as(
        RUNNER "Running test:\n" WORKER "0 :invoke :write 1\n" RUNNER "Running test:", "HHHH", 1);
}
