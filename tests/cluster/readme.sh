# shellcheck shell=bash
# The README's commands, for the tests that run them. Its shell blocks are, in order: the first two
# commands (clone_test), a kept cluster (quickstart_test) and containers (compose_test).

readonly README_BLOCKS=3
readme=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)/README.md

# readme_block N [FILE] puts that block's lines, without their comments, in the array `commands`.
readme_block() {
  local file=${2:-$readme}
  mapfile -t commands < <(awk -v wanted="$1" '
    /^```/ { inside = $0 == "```sh" && ++block == wanted; next }
    inside && NF { sub(/ +#.*/, ""); print }' "$file")
  (($(grep -c '^```sh$' "$file") == README_BLOCKS && ${#commands[@]} > 0)) && return
  echo "FAILED: the README must have $README_BLOCKS shell blocks, each run by a test" >&2
  exit 1
}
