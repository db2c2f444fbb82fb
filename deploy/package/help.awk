# Reads a program's --help, as proto/support/options.c prints it, for man.awk and completion.awk.
# On each line it sets `heading`, the last one seen, and for a row of a table `term` and `meaning`.

function trim(text) {
    sub(/^ +/, "", text)
    sub(/ +$/, "", text)
    return text
}

BEGIN { HELP_COLUMN = 30 }

{ term = meaning = ""; is_heading = 0 }

NR == 1 { heading = "Usage"; sub(/^Usage:/, "") }

/^$/ { heading = "" }

/^[A-Z][a-z ]*:$/ { heading = substr($0, 1, length($0) - 1); is_heading = 1 }

heading == "Options" && /^  --/ {
    option_count++
    if (/^  --[^ ]+ [^ ]+$/) {
        term = trim($0)
        getline
    } else {
        term = trim(substr($0, 1, HELP_COLUMN))
    }
    meaning = trim(substr($0, HELP_COLUMN + 1))
}

heading !~ /^(Usage|Options|Examples)$/ && /^  [^ ]/ && match(trim($0), /  +/) {
    term = substr(trim($0), 1, RSTART - 1)
    meaning = substr(trim($0), RSTART + RLENGTH)
}

END {
    if (option_count == 0) {
        print program " --help lists no options in the form that help.awk knows" > "/dev/stderr"
        exit 1
    }
}
