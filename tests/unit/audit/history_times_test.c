/* Histories with times: on their events, or in records of a call and a return. */
#include "tests/unit/audit/history_text.h"

#include <stdio.h>

TestSuite(history_times, .fini = story_end);

/* A read that finds nothing and then, in the lines, a write. */
static const char *joined(const char *read_begins, const char *read_ends, const char *write_begins,
                          const char *write_ends)
{
    static char text[512];
    snprintf(text, sizeof text,
             "{'process':1,'type':'invoke','f':'read','time':%s}\n"
             "{'process':1,'type':'ok','f':'read','value':null,'time':%s}\n"
             "{'process':2,'type':'invoke','f':'write','value':7,'time':%s}\n"
             "{'process':2,'type':'ok','f':'write','value':7,'time':%s}\n",
             read_begins, read_ends, write_begins, write_ends);
    return text;
}

Test(history_times, lines_and_times_with_different_verdicts_need_a_choice)
{
    static const char *const times[][4] = {
        {"300", "400", "100", "200"},
        {"1.3", "1.31", "-1.5", "-1.25"},
        {"1767607200000000003", "1767607200000000004", "1", "1767607200000000002"},
        {"'2026-01-05T10:00:00.5Z'", "'2026-01-05 10:00:01'", "'2026-01-05T11:00:00+01:00'",
         "'2026-01-05T05:00:00.25-05:00'"},
    };
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        const char *text = joined(times[i][0], times[i][1], times[i][2], times[i][3]);
        text_order = ORDER_UNSAID;
        assert_refused(text,
                       "line 3: its time is before that of line 2, so the order is ambiguous");
        text_order = ORDER_BY_LINES;
        assert_reads_as(text, "HHHH", 2);
        text_order = ORDER_BY_TIME;
        assert_reads_as(text, "VVVV", 2);
    }
}

Test(history_times, a_disagreement_that_changes_no_verdict_is_noted)
{
    assert_reads_as(joined("100", "300", "200", "400"), "HHHH", 2);
    assert_contains(story_report(), "The order of the times gives the same verdict.");
    assert_reads_as(joined("100", "200", "200", "400"), "HHHH", 2);
    cr_assert_null(strstr(story_report(), "disagree"));
}

Test(history_times, equal_times_order_nothing)
{
    text_order = ORDER_BY_TIME;
    assert_reads_as(joined("200", "200", "200", "200"), "HHHH", 2);
    assert_reads_as("{:process 1 :type :invoke :f :write :value 7 :time 1}"
                    "{:process 1 :type :ok :f :write :value 7 :time 2}"
                    "{:process 1 :type :invoke :f :read :time 2}"
                    "{:process 1 :type :ok :f :read :value nil :time 3}",
                    "HHHH", 2);
    cr_assert_eq(audit.findings.whole.completed_count, 2);
}

Test(history_times, an_order_that_the_file_cannot_give_is_refused)
{
    assert_refused(joined("300", "400", "100", "null"), "By the times: line 4: the event has no");
    assert_refused("{:process 1 :type :ok :f :write :value 7 :time 2}\n"
                   "{:process 1 :type :invoke :f :write :value 7 :time 1}",
                   "--order time. By the lines: line 1");
    text_order = ORDER_BY_LINES;
    assert_refused("{'op':'get','value':1,'call':1,'return':2}", "only their times");
    assert_refused("{'process':1,'type':'invoke','f':'read','clock':{'1':1}}", "its clocks order");
}

Test(history_times, records_are_read_in_their_usual_spellings)
{
    /* Each reads %s after a put of "7". */
    static const char *const formats[] = {
        "[{'client_id':2,'input':{'type':'Get','key':'a'},'call':300,"
        "'output':{'status':'ok','value':%s},'return_time':400},"
        "{'client_id':1,'input':{'type':'Put','key':'a','value':'7'},'call':100,"
        "'output':{'status':'ok'},'return_time':200}]",

        "{'ClientId':0,'Input':{'Op':1,'Key':'a','Value':'7'},'Call':1,'Output':{'Value':''},"
        "'Return':2}\n{'ClientId':0,'Input':{'Op':0,'Key':'a','Value':''},'Call':3,"
        "'Output':{'Value':%s},'Return':4}",

        "{'client':1,'kind':'set','value':'7','start_ns':1,'end_ns':2,'ok':true}"
        "{'client':1,'kind':'get','value':%s,'start_ns':3,'end_ns':4,'ok':true,'err':''}",

        "{'op':'cas','expected':'','value':'7','output':true,'call':0.5,'ret':0.75}"
        "{'op':'read','value':'','output':%s,'call':1,'ret':1}",

        "{:process 1 :f :write :value '7' :result :ok :start-time 1 :end-time 2}"
        "{:process 2 :f :read :value %s :result :ok :start-time 3 :end-time 4}",
    };
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        char text[512];
        snprintf(text, sizeof text, formats[i], "'7'");
        assert_reads_as(text, "HHHH", 2);
        cr_assert_eq(audit.findings.whole.completed_count, 2, "%s", text);
        snprintf(text, sizeof text, formats[i], "''");
        assert_reads_as(text, "VVVV", 2);
    }
}

Test(history_times, a_records_outcome_decides_what_a_later_read_may_see)
{
    static const struct {
        const char *write, *if_seen, *if_missed;
    } cases[] = {
        {"'op':'put','return':2", "HHHH", "VVVV"},
        {"'op':'put','return':2,'output':{'err':'OK'}", "HHHH", "VVVV"},
        {"'op':'put','return':5", "HHHH", "HHHH"},
        {"'op':'put'", "HHHH", "HHHH"},
        {"'op':'put','return':-1", "HHHH", "HHHH"},
        {"'op':'put','return':9223372036854775807", "HHHH", "HHHH"},
        {"'op':'put','return':2,'ok':false", "HHHH", "HHHH"},
        {"'op':'put','return':2,'error':'deadline exceeded'", "HHHH", "HHHH"},
        {"'op':'put','return':2,'output':{'unknown':true}", "HHHH", "HHHH"},
        {"'op':'put','return':2,'output':'timeout'", "HHHH", "HHHH"},
        {"'op':'put','return':2,'status':'rejected'", "VVVV", "HHHH"},
        {"'op':'cas','old':null,'return':2,'output':{'ok':true}", "HHHH", "VVVV"},
        {"'op':'cas','old':null,'return':2,'output':{'ok':false}", "VVVV", "HHHH"},
        {"'op':'cas','old':null,'return':2,'output':{'ok':false,'err':'eof'}", "HHHH", "HHHH"},
        {"'op':'delete','return':2", "VVVV", "HHHH"},
    };
    static const char format[] = "{%s,'value':7,'call':1}\n{'op':'get',%s,'call':5,'return':6}";
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[256];
        snprintf(text, sizeof text, format, cases[i].write, "'output':{'found':true,'value':7}");
        assert_reads_as(text, cases[i].if_seen, 2);
        snprintf(text, sizeof text, format, cases[i].write, "'output':{'found':false,'value':0}");
        assert_reads_as(text, cases[i].if_missed, 2);
    }
}

Test(history_times, what_a_reading_of_records_assumed_is_reported)
{
    assert_reads_as("{'op':1,'key':'a','value':0,'call':1,'return':2,'region':'eu'}", "HHHH", 1);
    assert_contains(story_report(), "0, 1 and 2 were taken to be get, put and append");
    assert_contains(story_report(), "were ignored: region.");
}

#define TIMES "'call':5,'return':6}"

Test(history_times, a_record_that_could_be_misread_is_refused)
{
    static const char *const cases[][2] = {
        {"{'op':'incr'," TIMES, "\"op\" is \"incr\""},
        {"{'op':0,'key':'a','value':'7'," TIMES, "\"op\" is 0"},
        {"{'op':2,'key':'a','value':''," TIMES, "\"op\" is 2"},
        {"{'input':{'op':'put','value':1,'version':3}," TIMES, "\"version\" is unknown"},
        {"{'op':'put','value':1,'applied':false," TIMES, "\"applied\" is unknown"},
        {"{'op':'put','value':1,'status':'perhaps'," TIMES, "\"status\" is \"perhaps\""},
        {"{'op':'put','value':1,'ok':'no'," TIMES, "must be true or false"},
        {"{'op':'put','value':1,'old':2," TIMES, "is not a cas"},
        {"{'op':'put','value':1,'val':2," TIMES, "means the same as another"},
        {"{'op':'get','output':{'ok':false}," TIMES, "either it failed or the key was unset"},
        {"{'op':'get','output':'timeout'," TIMES, "may be either"},
        {"{'op':'get','value':1,'output':2," TIMES, "the output is 2"},
        {"{'op':'get','found':true,'got':2," TIMES, "has no \"value\""},
        {"{'op':'put','value':1,'call':5,'return':4}", "returns before it is called"},
        {"{'op':'put','value':1,'call':'noon'}", "a number or a date"},
        {"{'op':'put','value':1,'call':5,'done':6}", "none has a \"return\""},
        {"{'op':'put','value':1," TIMES "\n{'process':1,'type':'ok'}",
         "line 2: this is not a record"},
        {"{'initial':1,'operations':[]}", "give the list \"operations\" by itself"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) assert_refused(cases[i][0], cases[i][1]);
}
