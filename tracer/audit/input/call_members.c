#include "tracer/audit/input/call_members_internal.h"

#include <ctype.h>

#define WORD_SIZE_MAX 32

enum place { IN_RECORD = 1, IN_INPUT = 2, IN_OUTPUT = 4 };

static const char start_names[] = "call start invoke invoked invocation begin started called ";
static const char end_names[] = "return ret end finish complete completed finished returned ended ";

static const struct spelling {
    enum call_member member;
    unsigned places;
    const char *names;
} spellings[] = {
    {CALL_CLIENT, IN_RECORD, "clientid client process proc thread worker "},
    {CALL_INPUT, IN_RECORD, "input in request "},
    {CALL_OUTPUT, IN_RECORD, "output out result response "},
    {CALL_FUNCTION, IN_RECORD | IN_INPUT, "op type kind f operation optype method "},
    {CALL_KEY, IN_RECORD | IN_INPUT, "key "},
    {CALL_VALUE, IN_RECORD | IN_INPUT, "value val arg new newvalue to "},
    {CALL_EXPECTED, IN_RECORD | IN_INPUT, "expected expect old oldvalue from "},
    {CALL_RESULT, IN_OUTPUT, "value val result "},
    {CALL_RESULT, IN_RECORD, "read readvalue outputvalue returnvalue "},
    {CALL_STATUS, IN_RECORD | IN_OUTPUT, "status outcome "},
    {CALL_ERROR, IN_RECORD | IN_OUTPUT, "error err "},
    {CALL_OK, IN_RECORD, "ok success succeeded "},
    {CALL_OUTPUT_OK, IN_OUTPUT, "ok success succeeded "},
    {CALL_SWAPPED, IN_RECORD | IN_OUTPUT, "swapped "},
    {CALL_FOUND, IN_RECORD | IN_OUTPUT, "found exists present "},
    {CALL_UNKNOWN, IN_RECORD | IN_OUTPUT,
     "unknown uncertain indeterminate ambiguous pending timeout timedout "},
};

struct word {
    char text[WORD_SIZE_MAX];
    size_t size; /* 0 if the datum is no word. */
};

static struct word word_of(const struct datum *datum)
{
    struct word word = {0};
    for (size_t i = 0; datum != NULL && datum->kind == DATUM_STRING && i < datum->text.size; i++) {
        uint8_t byte = datum->text.data[i];
        if (byte == '_' || byte == '-' || byte == ' ') continue;
        if (word.size == WORD_SIZE_MAX) return (struct word){0};
        word.text[word.size++] = (char)tolower(byte);
    }
    return word;
}

static bool is_among(const char *text, size_t size, const char *words)
{
    for (const char *end; (end = strchr(words, ' ')) != NULL; words = end + 1) {
        if ((size_t)(end - words) == size && memcmp(words, text, size) == 0) return true;
    }
    return false;
}

bool call_word_is_among(const struct datum *datum, const char *words)
{
    struct word word = word_of(datum);
    return is_among(word.text, word.size, words);
}

bool call_datum_is(const struct datum *datum, const char *literal)
{
    return datum != NULL && datum->kind == DATUM_LITERAL &&
           bytes_equal(datum->text, bytes_of_string(literal));
}

bool call_datum_is_unset(const struct datum *datum)
{
    return datum == NULL || datum->kind == DATUM_NULL || call_datum_is(datum, "0") ||
           (datum->kind == DATUM_STRING && datum->text.size == 0);
}

/* One of the names, alone or with an ending as in "call_ns" and "ReturnTime". */
static bool names_time(const struct word *word, const char *names)
{
    for (const char *end; (end = strchr(names, ' ')) != NULL; names = end + 1) {
        size_t size = (size_t)(end - names);
        if (size > word->size || memcmp(names, word->text, size) != 0) continue;
        if (size == word->size || is_among(word->text + size, word->size - size,
                                           "time ts at ns us ms nanos timens timestamp "))
            return true;
    }
    return false;
}

static enum call_member member_named(const struct datum *name, enum place place)
{
    struct word word = word_of(name);
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        if ((spellings[i].places & place) && is_among(word.text, word.size, spellings[i].names))
            return spellings[i].member;
    }
    if (place == IN_RECORD && names_time(&word, start_names)) return CALL_START;
    if (place == IN_RECORD && names_time(&word, end_names)) return CALL_END;
    return CALL_MEMBER_COUNT;
}

bool call_members_have_start(const struct datum *map)
{
    for (const struct datum *name = map->first; name != NULL; name = name->next->next) {
        if (member_named(name, IN_RECORD) == CALL_START) return true;
    }
    return false;
}

/* A truth value probably says how the operation went, and whatever else is in the input or the
 * output is probably a part of it. */
static bool may_matter(const struct datum *name, enum place place)
{
    const struct datum *value = name->next;
    if (call_datum_is(value, "true") || call_datum_is(value, "false")) return true;
    return place != IN_RECORD && !call_datum_is_unset(value) &&
           !call_word_is_among(name, "id opid requestid clientid client seq node server key ");
}

static bool read_place(struct call_members *members, const struct datum *map, enum place place,
                       struct names *ignored, struct error *error)
{
    if (map == NULL || map->kind != DATUM_MAP) return true;
    for (const struct datum *name = map->first; name != NULL; name = name->next->next) {
        enum call_member member = member_named(name, place);
        struct bytes shown = bytes_of(name->text.data, min_u64(name->text.size, WORD_SIZE_MAX));
        if (name->kind != DATUM_STRING) return error_set(error, "a member's name is not a string");
        if (member == CALL_MEMBER_COUNT && may_matter(name, place))
            return error_set(error,
                             "the member \"%.*s\" is unknown, and may change what the record "
                             "means: remove it if it does not",
                             (int)shown.size, shown.data);
        if (member == CALL_MEMBER_COUNT) {
            if (ignored->count < IGNORED_NAMES_MAX) names_add(ignored, shown);
            continue;
        }
        const struct datum *earlier = members->of[member];
        bool repeats = earlier != NULL && earlier->text.size > 0 &&
                       earlier->kind == name->next->kind &&
                       bytes_equal(earlier->text, name->next->text);
        bool is_blank = name->next->kind == DATUM_NULL ||
                        (name->next->kind == DATUM_STRING && name->next->text.size == 0);
        if (earlier != NULL && (repeats || is_blank)) continue;
        if (earlier != NULL && (call_datum_is(earlier, "0") || !call_datum_is_unset(earlier)))
            return error_set(error, "the member \"%.*s\" means the same as another, and differs",
                             (int)shown.size, shown.data);
        members->of[member] = name->next;
    }
    return true;
}

bool call_members_read(struct call_members *members, const struct datum *map, struct names *ignored,
                       struct error *error)
{
    return read_place(members, map, IN_RECORD, ignored, error) &&
           read_place(members, members->of[CALL_INPUT], IN_INPUT, ignored, error) &&
           read_place(members, members->of[CALL_OUTPUT], IN_OUTPUT, ignored, error);
}
