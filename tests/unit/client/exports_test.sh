#!/bin/sh
# The shared library exports exactly the functions that its header declares.
set -eu
library=$1 header=$2
exported=$(nm -D --defined-only "$library" | awk '{ print $3 }' | sort)
declared=$(tr '\n' ' ' <"$header" | grep -o 'LIGHTCONE_API [a-z][^;(]*(' |
    grep -o 'lightcone_[a-z_]*($' | tr -d '(' | sort)
[ -n "$declared" ] && [ "$exported" = "$declared" ] && exit 0
printf 'exported:\n%s\n\ndeclared:\n%s\n' "$exported" "$declared"
exit 1
