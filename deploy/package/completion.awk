# Writes a bash completion. It runs after help.awk, with `program` set.

# Notes the lower-case words that start a command, such as "member add", each under those before it.
function note_command(text,    words, count, i, before) {
    count = split(text, words, " ")
    for (i = 1; i <= count && words[i] ~ /^[a-z][a-z-]*$/; i++) {
        if (!((before, words[i]) in seen)) offers[before] = offers[before] " " words[i]
        seen[before, words[i]] = 1
        before = before " " words[i]
    }
    if (text ~ /FILE|PATH|DIR/) takes_files[before] = 1
}

function words_from(list) { return "mapfile -t COMPREPLY < <(compgen -W '" list "' -- \"$word\")" }

heading == "Usage" { line = trim($0); sub(/^[^ ]+ */, "", line); note_command(line) }

heading == "Commands" && term != "" { note_command(term) }

heading == "Options" && term != "" {
    has_value = split(term, parts, " ") > 1
    options = options " " parts[1]
    if (!has_value) next
    valued = valued (valued == "" ? "" : "|") parts[1]
    action = ":"
    if (parts[2] ~ /FILE|PATH/) action = "compopt -o default"
    if (parts[2] == "DIR") action = "compopt -o dirnames"
    if (gsub(/\|/, " ", parts[2])) action = words_from(parts[2])
    value_cases = value_cases "    " parts[1] ") " action "; return ;;\n"
}

END {
    name = "_" program
    gsub(/-/, "_", name)
    print "# Made from " program " --help."
    print name "() {"
    print "  local word=${COMP_WORDS[COMP_CWORD]} option=${COMP_WORDS[COMP_CWORD - 1]} command='' words i"
    print "  COMPREPLY=()"
    print "  if [[ $word == = ]]; then word=''; fi"
    print "  if [[ $option == = ]]; then option=${COMP_WORDS[COMP_CWORD - 2]}; fi"
    printf "  case $option in\n%s  esac\n", value_cases
    print "  if [[ $word == -* ]]; then " words_from(trim(options)) "; return; fi"
    print "  # Unlike COMP_WORDS, these are not split at the colon of an address."
    print "  read -ra words <<<\"${COMP_LINE:0:COMP_POINT}.\""
    print "  for ((i = 1; i < ${#words[@]} - 1; i++)); do"
    print "    case ${words[i]} in"
    print "      " valued ") ((++i)) ;;"
    print "      -*) ;;"
    print "      *) command+=\" ${words[i]}\" ;;"
    print "    esac"
    print "  done"
    for (before in offers)
        print "  if [[ $command == '" before "' ]]; then " words_from(trim(offers[before])) "; fi"
    for (before in takes_files)
        print "  if [[ $command == '" before "'* ]]; then compopt -o default; fi"
    print "}"
    print "complete -F " name " " program
}
