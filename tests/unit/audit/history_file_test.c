/* History files as people save them. */
#include "tests/unit/audit/history_text.h"
#include "tracer/audit/input/datum.h"
#include "tracer/audit/input/text_file.h"

#include <stdio.h>
#include <zlib.h>

TestSuite(history_file, .fini = story_end);

/* Each is a write of 1 and then a read that misses it. */
Test(history_file, every_format_means_the_same)
{
    static const char *const texts[] = {
        "{'process':0,'type':'invoke','f':'write','value':1}\n{'process':0,'type':'ok','f':'write',"
        "'value':1}\n"
        "{'process':1,'type':'invoke','f':'read'}\n{'process':1,'type':'ok','f':'read','value':"
        "null}",

        "\xef\xbb\xbf# a comment\r\n\r\n[ {'Type' : 'INVOKE', 'F':'Put', 'Value':1, 'Process':'0', "
        "'x':[{}]},\r\n"
        "// another\r\n{'process':0.0,'type':':ok','f':'put'}, /* and a\r\nthird */\r\n"
        "{'process':1,'type':'invoke','f':'get'},{'process':1,'type':'ok','f':'get','VALUE':null},]"
        "\r\n",

        "; EDN\n({:process 0, :type :invoke, :f :write, :value 1N, :time #inst '2026'}\n"
        " {:process :nemesis, :type :info, :f :start, :value [:cut {'n1' #{'n2'}}]} #_{:process "
        "9}\n"
        " #jepsen.history.Op{:process 0 :type :ok :f :write\n :value 1 :error [:x \\} ##Inf]}\n"
        " {:process 1 :type :invoke :f :read :value nil} {:process 1 :type :ok :f :read :value "
        "nil})",

        "{:process 0 :type :invoke :f :cas :value [7 [nil 1]]} {:process 0 :type :ok :f :cas "
        ":value [7 [nil 1]]}"
        "{:process 1 :type :invoke :f :read :value [7 nil]} {:process 1 :type :ok :f :read :value "
        "[7 nil]}",

        "[12:00] INFO jepsen.core - Worker 0 starting\nINFO  jepsen.util - 0\t:invoke\t:write\t1\n"
        "INFO  jepsen.util - :nemesis\t:info\t:start\t\"Cut {\nINFO  jepsen.util - 0   :ok :write  "
        "1\r"
        "1\t:invoke\t:read\tnil\n1\t:ok\t:read\tnil",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) assert_reads_as(texts[i], "VVVV", 2);
}

static const char read_of_nothing[] = "{:process \"\xc3\xa9\" :type :invoke :f :read}\n"
                                      "{:process \"\\u00e9\" :type :ok :f :read :value 1}\n";

static void put_unit(struct buffer *out, uint32_t code, unsigned width, bool is_big_endian)
{
    for (unsigned i = 0; i < width; i++)
        buffer_put_u8(out, (uint8_t)(code >> 8 * (is_big_endian ? width - 1 - i : i)));
}

Test(history_file, wide_encodings_and_gzip_are_detected)
{
    for (unsigned form = 0; form < 8; form++) {
        unsigned width = form & 1 ? 4 : 2;
        bool is_big_endian = form & 2, has_mark = form & 4;
        struct buffer wide = {0};
        if (has_mark) put_unit(&wide, 0xfeff, width, is_big_endian);
        for (const char *c = read_of_nothing; *c != '\0'; c++) {
            if (*c != '\xc3')
                put_unit(&wide, *c == '\xa9' ? 0xe9 : (uint32_t)*c, width, is_big_endian);
        }
        cr_assert_not_null(audit_bytes(buffer_bytes(&wide), NULL), "%u: %s", form,
                           text_error.message);
        cr_assert_eq(audit.findings.whole.completed_count, 1);
        buffer_free(&wide);
    }
    uint8_t packed[256];
    z_stream stream = {.next_in = (Bytef *)read_of_nothing,
                       .avail_in = sizeof read_of_nothing - 1,
                       .next_out = packed,
                       .avail_out = sizeof packed};
    cr_assert_eq(deflateInit2(&stream, 1, Z_DEFLATED, 16 + MAX_WBITS, 8, Z_DEFAULT_STRATEGY), Z_OK);
    cr_assert_eq(deflate(&stream, Z_FINISH), Z_STREAM_END);
    deflateEnd(&stream);
    cr_assert_str_eq(audit_bytes(bytes_of(packed, stream.total_out), NULL), "VVVV");
    cr_assert_null(audit_bytes(bytes_of(packed, stream.total_out - 4), NULL));
    assert_contains(text_error.message, "cut short");
}

Test(history_file, wide_text_joins_surrogates_and_refuses_a_lone_one)
{
    static const struct {
        const char *wide;
        size_t size;
        const char *decoded, *fault;
    } cases[] = {
        {"a\0b\0\x3d\xd8\x00\xde", 8, "ab\xf0\x9f\x98\x80", NULL},
        {"\0\0\0a\0\x01\xf6\x00", 8, "a\xf0\x9f\x98\x80", NULL},
        {"a\0b\0\x3d\xd8z\0", 8, NULL, "UTF-16LE, but is not valid at byte 4"},
        {"\0a\0b\xde\x00", 6, NULL, "UTF-16BE, but is not valid at byte 4"},
        {"a\0b\0c", 5, NULL, "UTF-16LE, but is not valid at byte 4"},
        {"a\0\0\0\0\0\x11\0", 8, NULL, "UTF-32LE, but is not valid at byte 4"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer text = {0};
        buffer_put(&text, bytes_of(cases[i].wide, cases[i].size));
        cr_assert_eq(text_file_decode(&text, MIB, &text_error), cases[i].fault == NULL, "%zu", i);
        if (cases[i].fault == NULL) cr_assert_str_eq(buffer_string(&text), cases[i].decoded);
        if (cases[i].fault != NULL) assert_contains(text_error.message, cases[i].fault);
        buffer_free(&text);
    }
}

Test(history_file, keys_can_start_with_another_value)
{
    cr_assert_str_eq(audit_bytes(bytes_of_string(read_of_nothing), "1.0"), "HHHH");
    cr_assert_str_eq(audit_bytes(bytes_of_string(read_of_nothing), "\"1\""), "VVVV");
}

Test(history_file, one_without_events_is_refused)
{
    static const char *const texts[] = {"", " \r\n", "\xef\xbb\xbf", "# A comment\n", "[]", "()"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) assert_refused(texts[i], "file: it is empty");
}

Test(history_file, one_without_operations_holds_and_says_so)
{
    assert_reads_as("[{:process :nemesis :type :info :f :kill}]", "HHHH", 0);
    assert_contains(story_report(), "holds trivially");
    assert_contains(story_report(), "only because there is no operation to check");
}

Test(history_file, values_are_equal_however_they_are_spelt)
{
    static const struct {
        const char *written, *read, *levels;
    } cases[] = {
        {"100", "1e2", "HHHH"},
        {"-0.0", "0", "HHHH"},
        {"0.0250", "25E-3", "HHHH"},
        {"12.5", "1.25", "VVVV"},
        {"9007199254740993", "9007199254740992", "VVVV"},
        {"{'a':1,'b':[2,3]}", "{'b':[2,3],'a':1}", "HHHH"},
        {"[2,3,4]", "[3,2,4]", "VVVV"},
        {"'\\ud83d\\ude00\\n'", "'\xf0\x9f\x98\x80\\u000a'", "HHHH"},
        {"1", "'1'", "VVVV"},
        {"''", "null", "VVVV"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[512];
        snprintf(text, sizeof text,
                 "{'process':0,'type':'invoke','f':'write','value':%s}{'process':0,'type':'ok','f':"
                 "'write'}"
                 "{'process':0,'type':'invoke','f':'read'}{'process':0,'type':'ok','f':'read','"
                 "value':%s}",
                 cases[i].written, cases[i].read);
        assert_reads_as(text, cases[i].levels, 2);
    }
}

Test(history_file, counters_above_2_to_the_53_are_exact_and_lines_may_be_in_any_order)
{
    static const char format[] =
        "{'process':'b','type':'ok','f':'read','value':null,'clock':{'b':2,'a':%s}}\n"
        "{'process':'a','type':'ok','f':'write','value':1,'clock':{'a':18446744073709551615}}\n"
        "{'process':'b','type':'invoke','f':'read','clock':{'b':1,'a':%s}}\n"
        "{'process':'a','type':'invoke','f':'write','value':1,'clock':{'a':1}}\n";
    char text[512];
    snprintf(text, sizeof text, format, "18446744073709551615", "18446744073709551615");
    assert_reads_as(text, "VVVV", 2);
    snprintf(text, sizeof text, format, "18446744073709551614", "18446744073709551614");
    assert_reads_as(text, "HVVV", 2);
}

#define INVOKE "{'process':'a','type':'invoke','f':'read'"
#define OK "{'process':'a','type':'ok','f':'read'"

Test(history_file, bad_input_gets_its_line_and_its_cause)
{
    static const struct {
        const char *text, *message;
    } cases[] = {
        {"\nhello", "file: line 2: this is neither a trace nor a history"},
        {INVOKE "}\n" INVOKE "\n" OK "}", "line 2: the closing '}' is missing"},
        {"[" INVOKE "}\n", "line 1: the closing ']' is missing"},
        {INVOKE ",'value':'x}\n" OK "}", "line 1: a string has no closing quote"},
        {INVOKE ",'value':x}", "'x' is not a JSON value"},
        {INVOKE ",'f':'write'}", "\"f\" is there twice"},
        {"{'type':'ok'}", "the event has no \"process\""},
        {"{'process':1,'type':'done'}",
         "\"type\" is \"done\", and must be invoke, ok, fail or info"},
        {"{'process':1,'type':'invoke','f':'txn'}", "\"f\" is \"txn\""},
        {"{'process':1,'type':'invoke','f':'cas','value':3}", "must be [old, new]"},
        {"{'process':1,'type':'invoke','f':'append','value':3}", "must be a string"},
        {"{'process':1,'type':'invoke','f':'write','val':1}", "the write has no \"value\""},
        {INVOKE "}\n" OK ",'val':9}", "line 2: no read's result has a \"value\""},
        {"0 :invoke :write [1 5]\n0 :ok :write [1 5]\n0 :invoke :read nil\n0 :ok :read [1 5]",
         "line 3: this read names no key"},
        {"1 :invoke :read nil\nINFO jepsen.util - 1 ok :read 7",
         "line 2: this looks like an event"},
        {"1 :invoke :read nil\nn1: 1 :ok :read 7", "line 2: this looks like an event"},
        {"1 :invoke :read nil\n1 :okay :read 7", "line 2: this looks like an event"},
        {"1 :invoke :read nil\n1 ok read 7", "line 2: this looks like an event"},
        {"1 :invoke :read nil\n{:type :ok :process 1 :f :read}",
         "line 2: this looks like an event"},
        {"1 :invoke :read nil\n" OK "}", "line 2: this looks like an event"},
        {OK "}", "its process has none running"},
        {INVOKE ",'key':1}\n" OK ",'key':2}",
         "line 2: the key is not that of the invocation on line 1"},
        {INVOKE ",'value':[1,null]}\n" OK ",'value':3}",
         "line 2: the value is not a [key value] pair"},
        {INVOKE "}\n" OK ",'version':-1}", "\"version\" is -1"},
        {INVOKE ",'clock':{'a':1}}\n" OK "}",
         "line 2: this event has no clock, unlike the one on line 1"},
        {INVOKE ",'clock':{'b':1}}", "no counter above 0 for the event's own process"},
        {INVOKE ",'clock':{'a':1.5}}", "a counter is 1.5"},
        {INVOKE ",'clock':{'a':1}}\n" OK ",'clock':{'a':1}}", "the same process and counter"},
        {INVOKE ",'clock':{'a':1,'n':5}}\n" OK ",'clock':{'a':2,'n':4}}",
         "knows less of process 'n'"},
        {INVOKE ",'clock':{'a':1,'b':1}}\n{'process':'b','type':'invoke','f':'read','clock':{'a':1,"
                "'b':1}}",
         "each follow the other"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) assert_refused(cases[i].text, cases[i].message);
}

Test(history_file, nesting_and_length_have_limits)
{
    struct buffer text = {0};
    buffer_put_string(&text, "{:value ");
    memset(buffer_extend(&text, MIB), '[', MIB);
    cr_assert_null(audit_bytes(buffer_bytes(&text), NULL));
    assert_contains(text_error.message, "nested more than 64 deep");
    text.size = strlen("{:value ");
    memset(buffer_extend(&text, DATUM_SIZE_MAX), 'x', DATUM_SIZE_MAX);
    buffer_put_u8(&text, '}');
    cr_assert_null(audit_bytes(buffer_bytes(&text), NULL));
    assert_contains(text_error.message, "longer than the limit of 16 MiB");
    buffer_free(&text);
}

Test(history_file, keys_and_values_cannot_drive_a_terminal)
{
    assert_reads_as("{'process':'\\u001b[2J','type':'invoke','f':'read','key':'\\u202e\\n'}"
                    "{'process':'\\u001b[2J','type':'ok','f':'read','value':'\\u009b'}",
                    "VVVV", 1);
    for (const char *c = story_report(); *c != '\0'; c++) cr_assert(*c >= ' ' && *c <= '~');
}

Test(history_file, a_log_may_have_any_jepsen_logger_and_its_other_lines_are_counted)
{
    assert_reads_as("INFO jepsen worker 1 - jepsen.print 1 :invoke :read nil\n\n"
                    "12:00 INFO read the settings\nINFO jepsen.db - status :ok\n"
                    "INFO jepsen worker 1 - jepsen.print 1 :ok :read 7\n"
                    "INFO jepsen.core - Analyzing...\n {:op {:process 1, :type :ok, :f :read,\n"
                    " :type :ok :f :read}}",
                    "VVVV", 1);
    assert_contains(story_report(), "were skipped: 5, from line 3.");
    assert_contains(story_report(), "the order of the lines was taken as real time");
}

#define WRITE(value) "0 :invoke :write " value "\n0 :ok :write " value "\n"
#define READ(value) "1 :invoke :read nil\n1 :ok :read " value "\n"

Test(history_file, pairs_are_plain_values_once_anything_shows_it)
{
    assert_reads_as(READ("nil") WRITE("[1 5]") WRITE("[2 6]") READ("[1 5]"), "VVVV", 4);
    assert_reads_as(WRITE("[1 5]") READ("[1 5]") WRITE("3"), "HHHH", 3);
}

Test(history_file, plain_faults_are_told_in_words)
{
    static const struct {
        const char *text, *why;
    } cases[] = {
        {WRITE("7") WRITE("8") READ("7"),
         "[2] returned 7, written by [3]; [1] overwrote it and ended before [2] began."},
        {WRITE("8") READ("nil"), "[2] returned null, which the key started as; [1] overwrote it"},
        {READ("7") WRITE("7"), "[1] returned 7, written by [2]; but it ended before [2] began."},
        {"0 :invoke :write 7\n0 :fail :write 7\n" READ("7"),
         "only a failed write had: process 0, invoked on line 1"},
        {READ("0"), "read a value that nothing wrote"},
        {INVOKE "}" OK ",'value':0,'version':1}", "has written the register."},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_str_eq(audit_text(cases[i].text), "VVVV");
        assert_contains(story_report(), cases[i].why);
    }
}

Test(history_file, another_initial_value_is_suggested_only_if_it_mends_the_violation)
{
    static const struct {
        const char *text, *hint;
    } cases[] = {
        {READ("0"), "--initial 0."},
        {READ("0") WRITE("0"), "--initial 0."},
        {READ("0") "0 :invoke :write 0\n0 :fail :write 0\n", "--initial 0."},
        {"0 :invoke :cas [3 4]\n0 :ok :cas [3 4]\n" READ("4"), "--initial 3."},
        {READ("'a'") WRITE("1"), "--initial '\"a\"'."},
        {INVOKE "}" OK ",'value':5,'version':0}", "--initial 5."},
        {READ("0") READ("1"), NULL},
        {READ("nil") READ("0"), NULL},
        {WRITE("7") READ("0"), NULL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_str_eq(audit_text(cases[i].text), "VVVV");
        if (cases[i].hint != NULL) assert_contains(story_report(), cases[i].hint);
        if (cases[i].hint == NULL) cr_assert_null(strstr(story_report(), "--initial"), "%zu", i);
    }
}
