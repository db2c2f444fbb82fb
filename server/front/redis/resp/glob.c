#include "server/front/redis/resp/glob.h"

/* `*at` is past the opening bracket, and moves past the closing one, which may be missing. */
static bool class_matches(struct bytes pattern, size_t *at, uint8_t byte)
{
    bool is_negated = *at < pattern.size && pattern.data[*at] == '^';
    bool found = false;
    for (*at += is_negated; *at < pattern.size && pattern.data[*at] != ']'; ++*at) {
        uint8_t first = pattern.data[*at];
        uint8_t last = first;
        if (first == '\\' && *at + 1 < pattern.size) {
            first = last = pattern.data[++*at];
        } else if (*at + 2 < pattern.size && pattern.data[*at + 1] == '-') {
            last = pattern.data[ *at += 2];
        }
        found |= byte >= min_u64(first, last) && byte <= max_u64(first, last);
    }
    if (*at < pattern.size) ++*at;
    return found != is_negated;
}

/* Takes the element at `*at`, which is no star. */
static bool element_matches(struct bytes pattern, size_t *at, uint8_t byte)
{
    uint8_t element = pattern.data[(*at)++];
    if (element == '?') return true;
    if (element == '[') return class_matches(pattern, at, byte);
    if (element == '\\' && *at < pattern.size) element = pattern.data[(*at)++];
    return element == byte;
}

bool glob_matches(struct bytes pattern, struct bytes text, size_t *steps)
{
    /* Only the latest star ever needs to take more: the earlier ones could not do better. */
    size_t after_star = 0;
    size_t star_end = 0;
    size_t at = 0;
    for (size_t next = 0; next < text.size;) {
        size_t before = at;
        bool is_star = at < pattern.size && pattern.data[at] == '*';
        bool is_match =
            !is_star && at < pattern.size && element_matches(pattern, &at, text.data[next]);
        *steps += max_u64(at - before, 1);
        if (is_star) {
            after_star = ++at;
            star_end = next;
        } else if (is_match) {
            next++;
        } else if (after_star == 0) {
            return false;
        } else {
            at = after_star;
            next = ++star_end;
        }
    }
    while (at < pattern.size && pattern.data[at] == '*') at++;
    return at == pattern.size;
}

struct bytes glob_prefix(struct bytes pattern)
{
    static const uint8_t special[] = {'*', '?', '[', '\\'};
    size_t size = 0;
    while (size < pattern.size && memchr(special, pattern.data[size], sizeof special) == NULL)
        size++;
    return bytes_of(pattern.data, size);
}
