# Writes a man page. It runs after help.awk, with `program`, `version` and `summary` set.

function escape(text,    i, c, result) {
    for (i = 1; i <= length(text); i++) {
        c = substr(text, i, 1)
        result = result (c == "\\" ? "\\e" : c == "-" ? "\\-" : c == "'" ? "\\(aq" : c)
    }
    return "\\&" result
}

function begin_section(name) {
    if (is_verbatim) print ".fi"
    print ".SH " toupper(name)
    section = name
    is_verbatim = name == "Synopsis" || name == "Examples"
    if (is_verbatim) print ".nf"
    after_blank = 0
}

BEGIN {
    print ".TH " toupper(program) " 1 \"\" \"Lightcone " version "\" \"Lightcone Manual\""
    print ".ad l\n.nh"
    print ".SH NAME\n" program " \\- " summary
    begin_section("Synopsis")
}

/^$/ { after_blank = 1; next }

is_heading { begin_section(heading ~ /^Exit/ ? "Exit status" : heading); next }

sub(/^Exit( codes)?: /, "") { begin_section("Exit status") }

after_blank && /environment/ && section == "Options" { begin_section("Environment") }

after_blank && is_verbatim { begin_section(section == "Synopsis" ? "Description" : "Notes") }

term != "" { print ".TP\n\\fB" escape(term) "\\fR\n" escape(meaning); after_blank = 0; next }

{
    if (after_blank) print ".PP"
    print escape(section == "Examples" ? substr($0, 3) : trim($0))
    after_blank = 0
}

END {
    begin_section("See also")
    count = split("kv-audit kv-bench kv-cli kv-collector kv-server", others, " ")
    for (i = 1; i <= count; i++) {
        if (others[i] != program) print ".BR " escape(others[i]) " (1),"
    }
    print "and the manual in\n.IR share/doc/lightcone ."
}
