#include "client/cli/txn_syntax.h"

#include "client/cli/lease_id.h"
#include "client/cli/txn_words.h"
#include "proto/schema/limits.h"
#include "proto/support/text.h"

#include <strings.h>

struct parser {
    struct bytes input;
    size_t line_number, entry_count;
    struct line line;
};

struct name {
    const char *text;
    int meaning;
};

static const struct name attributes[] = {
    {"key", LIGHTCONE_BY_KEY},
    {"create", LIGHTCONE_BY_CREATE_REVISION},
    {"c", LIGHTCONE_BY_CREATE_REVISION},
    {"mod", LIGHTCONE_BY_MOD_REVISION},
    {"m", LIGHTCONE_BY_MOD_REVISION},
    {"modify", LIGHTCONE_BY_MOD_REVISION},
    {"value", LIGHTCONE_BY_VALUE},
    {"val", LIGHTCONE_BY_VALUE},
    {"version", LIGHTCONE_BY_CHANGE_COUNT},
    {"ver", LIGHTCONE_BY_CHANGE_COUNT},
    {"changes", LIGHTCONE_BY_CHANGE_COUNT},
    {"lease", LIGHTCONE_BY_LEASE},
    {NULL, -1},
};
static const struct name relations[] = {
    {"=", LIGHTCONE_EQUAL},
    {"!=", LIGHTCONE_NOT_EQUAL},
    {"<", LIGHTCONE_LESS},
    {">", LIGHTCONE_GREATER},
    {NULL, -1},
};
static const struct name kinds[] = {
    {"get", LIGHTCONE_RANGE_STEP},
    {"put", LIGHTCONE_PUT_STEP},
    {"del", LIGHTCONE_DEL_STEP},
    {"txn", LIGHTCONE_IF_STEP},
    {NULL, -1},
};
static const struct name orders[] = {{"ascend", false}, {"descend", true}, {NULL, -1}};

static const char *string_of(struct word word)
{
    return (const char *)word.text.data;
}

static struct lightcone_bytes public_of(struct word word)
{
    return (struct lightcone_bytes){word.text.data, word.text.size};
}

/* -1 if it is none of them. */
static int look_up(const struct name *names, struct word word)
{
    while (names->text != NULL &&
           (strlen(names->text) != word.text.size || strcasecmp(names->text, string_of(word)) != 0))
        names++;
    return names->meaning;
}

static bool refuse(struct line *line, struct word word, const char *expected)
{
    return error_set(line->error, "'%.64s' is not %s", string_of(word), expected);
}

static bool parse_operand(struct line *line, struct lightcone_compare *compare)
{
    struct word word;
    if (!line_take_word(line, "", "what to compare with", &word)) return false;
    if (!line_is_over(line))
        return error_set(line->error,
                         "there is more after the compare: quote a value that has spaces");
    if (compare->attribute == LIGHTCONE_BY_LEASE)
        return lease_id_parse(word.text, &compare->number, line->error);
    if (compare->attribute != LIGHTCONE_BY_VALUE)
        return text_parse_i64(word.text, &compare->number) || refuse(line, word, "a whole number");
    compare->value = public_of(word);
    return true;
}

static bool parse_compare(struct line *line, struct lightcone_compare *compare)
{
    struct word name;
    struct word key;
    struct word relation;
    if (!line_take_word(line, "(", "create, mod, version, value or lease", &name)) return false;
    if (look_up(kinds, name) >= 0)
        return error_set(line->error,
                         "the compares come first: put an empty line before the steps");
    int attribute = look_up(attributes, name);
    if (attribute <= LIGHTCONE_BY_KEY)
        return refuse(line, name, "create, mod, version, value or lease");
    bool is_open = line_take(line, "(");
    if (is_open && !line_take_word(line, ")", "the key", &key)) return false;
    if (!is_open || !line_take(line, ")"))
        return error_set(line->error, "a compare looks like mod(\"key\") > \"0\"");
    if (!line_take_word(line, "\"'-0123456789", "=, !=, < or >", &relation)) return false;
    if (look_up(relations, relation) < 0) return refuse(line, relation, "=, !=, < or >");
    *compare =
        lightcone_compare_number(lightcone_key(public_of(key)), (enum lightcone_attribute)attribute,
                                 (enum lightcone_relation)look_up(relations, relation), 0);
    return parse_operand(line, compare);
}

/* NULL unless the step has a switch of that name. */
static bool *find_switch(struct lightcone_step *step, const char *name)
{
    bool is_range = step->kind == LIGHTCONE_RANGE_STEP;
    bool is_put = step->kind == LIGHTCONE_PUT_STEP;
    if (is_range && strcmp(name, "keys-only") == 0) return &step->keys_only;
    if (is_range && strcmp(name, "count-only") == 0) return &step->count_only;
    if (is_put && strcmp(name, "ignore-value") == 0) return &step->keep_value;
    if (is_put && strcmp(name, "ignore-lease") == 0) return &step->keep_lease;
    return !is_range && strcmp(name, "prev-kv") == 0 ? &step->return_previous : NULL;
}

static bool take_option_value(struct line *line, struct word *value)
{
    line_take(line, "=");
    return line_take_word(line, "", "the option's value", value);
}

static bool take_number(struct line *line, uint64_t *number)
{
    struct word value;
    return take_option_value(line, &value) &&
           (text_parse_u64(value.text, number) || refuse(line, value, "a whole number"));
}

static bool take_choice(struct line *line, const struct name *names, const char *expected,
                        int *choice)
{
    struct word value;
    if (!take_option_value(line, &value)) return false;
    *choice = look_up(names, value);
    return *choice >= 0 || refuse(line, value, expected);
}

static bool parse_range_option(struct line *line, struct word name, struct lightcone_step *step)
{
    int choice;
    if (strcmp(string_of(name), "rev") == 0) return take_number(line, &step->revision);
    if (strcmp(string_of(name), "limit") == 0) return take_number(line, &step->limit);
    if (strcmp(string_of(name), "sort-by") == 0) {
        if (!take_choice(line, attributes, "key, create, modify, version or value", &choice))
            return false;
        step->sort_by = (enum lightcone_attribute)choice;
        return true;
    }
    if (strcmp(string_of(name), "order") != 0)
        return refuse(line, name,
                      "an option of get: prefix, from-key, rev, limit, sort-by, order, keys-only "
                      "or count-only");
    if (!take_choice(line, orders, "ascend or descend", &choice)) return false;
    step->descending = choice != 0;
    return true;
}

static bool parse_put_option(struct line *line, struct word name, struct lightcone_step *step)
{
    struct word value;
    if (strcmp(string_of(name), "lease") == 0)
        return take_option_value(line, &value) &&
               lease_id_parse(value.text, &step->lease, line->error);
    if (strcmp(string_of(name), "ttl") != 0)
        return refuse(line, name,
                      "an option of put: lease, ttl, prev-kv, ignore-value or ignore-lease");
    return take_option_value(line, &value) &&
           ((text_parse_duration(string_of(value), &step->ttl_ms) && step->ttl_ms > 0) ||
            refuse(line, value, "a duration such as 30s"));
}

static bool parse_option(struct line *line, struct lightcone_step *step)
{
    struct word name;
    if (!line_take_word(line, "=", "the option's name", &name)) return false;
    bool *flag = find_switch(step, string_of(name));
    if (flag != NULL) {
        *flag = true;
    } else if (step->kind == LIGHTCONE_PUT_STEP) {
        return parse_put_option(line, name, step);
    } else if (strcmp(string_of(name), "prefix") == 0 || strcmp(string_of(name), "from-key") == 0) {
        if (step->span.kind != LIGHTCONE_ONE_KEY)
            return error_set(line->error, "give --prefix or --from-key, once");
        step->span.kind = name.text.data[0] == 'p' ? LIGHTCONE_PREFIX : LIGHTCONE_BETWEEN;
    } else if (step->kind == LIGHTCONE_RANGE_STEP) {
        return parse_range_option(line, name, step);
    } else {
        return refuse(line, name, "an option of del: prefix, from-key or prev-kv");
    }
    return !bytes_start_with(line->rest, bytes_of_string("=")) ||
           error_set(line->error, "--%s takes no value", string_of(name));
}

static bool parse_arguments(struct line *line, struct lightcone_step *step)
{
    struct word words[2] = {0};
    size_t count = 0;
    while (!line_is_over(line)) {
        if (line_take(line, "--")) {
            if (!parse_option(line, step)) return false;
        } else if (count == COUNT_OF(words)) {
            return error_set(line->error, "there are too many words: quote one that has spaces");
        } else if (!line_take_word(line, "", "a word", &words[count++])) {
            return false;
        }
    }
    if (count == 0) return error_set(line->error, "the key is missing");
    step->span.key = public_of(words[0]);
    if (step->kind == LIGHTCONE_PUT_STEP) {
        step->value = public_of(words[1]);
        return count == 2 || step->keep_value || error_set(line->error, "the value is missing");
    }
    if (count == 1) return true;
    if (step->span.kind != LIGHTCONE_ONE_KEY)
        return error_set(line->error,
                         "a range has an end, --prefix or --from-key, not two of them");
    /* As in etcd, an empty end means the one key, and a zero byte means no bound. */
    if (words[1].text.size > 0) step->span.kind = LIGHTCONE_BETWEEN;
    if (!bytes_equal(words[1].text, bytes_of("", 1))) step->span.end = public_of(words[1]);
    return true;
}

/* False at the end of the input. Comments are passed over. */
static bool next_line(struct parser *parser)
{
    do {
        struct bytes input = parser->input;
        if (input.size == 0) return false;
        const uint8_t *end = memchr(input.data, '\n', input.size);
        size_t size = end != NULL ? (size_t)(end - input.data) : input.size;
        parser->line.rest = bytes_of(input.data, size);
        size += end != NULL;
        parser->input = bytes_of(input.data + size, input.size - size);
        parser->line_number++;
    } while (line_take(&parser->line, "#"));
    return true;
}

enum section { COMPARES, SUCCESS, FAILURE, SECTION_COUNT };

static bool parse_transaction(struct parser *parser, size_t depth, struct lightcone_step *step);

// NOLINTNEXTLINE(misc-no-recursion): STEP_DEPTH_MAX bounds it.
static bool parse_step(struct parser *parser, size_t depth, struct lightcone_step *step)
{
    struct line *line = &parser->line;
    struct word name;
    if (!line_take_word(line, "({", "get, put, del or txn", &name)) return false;
    int kind = look_up(kinds, name);
    if (kind < 0) return refuse(line, name, "get, put, del or txn");
    *step = lightcone_range_step(lightcone_key(lightcone_text("")));
    step->kind = (enum lightcone_step_kind)kind;
    if (kind != LIGHTCONE_IF_STEP) return parse_arguments(line, step);
    if (!line_take(line, "{") || !line_is_over(line))
        return error_set(line->error,
                         "a nested transaction begins with 'txn {' on a line of its own");
    if (depth + 2 >= STEP_DEPTH_MAX)
        return error_set(line->error, "the transaction is nested too deep");
    return parse_transaction(parser, depth + 1, step);
}

// NOLINTNEXTLINE(misc-no-recursion): STEP_DEPTH_MAX bounds it.
static bool parse_sections(struct parser *parser, size_t depth, struct buffer lists[SECTION_COUNT])
{
    struct line *line = &parser->line;
    for (size_t section = COMPARES; next_line(parser);) {
        if (line_is_over(line)) {
            section++;
        } else if (line_take(line, "}")) {
            return (depth > 0 && line_is_over(line)) ||
                   error_set(line->error, "a } stands alone, and ends a 'txn {'");
        } else if (section > FAILURE) {
            return error_set(line->error, "the third empty line has ended the transaction");
        } else if (++parser->entry_count > STEPS_MAX) {
            return error_set(line->error, "a transaction may have at most %d steps and compares",
                             STEPS_MAX);
        } else if (section == COMPARES) {
            if (!parse_compare(
                    line, (void *)buffer_extend(&lists[section], sizeof(struct lightcone_compare))))
                return false;
        } else if (!parse_step(
                       parser, depth,
                       (void *)buffer_extend(&lists[section], sizeof(struct lightcone_step)))) {
            return false;
        }
    }
    return depth == 0 || error_set(line->error, "the closing } is missing");
}

// NOLINTNEXTLINE(misc-no-recursion): STEP_DEPTH_MAX bounds it.
static bool parse_transaction(struct parser *parser, size_t depth, struct lightcone_step *step)
{
    struct buffer lists[SECTION_COUNT] = {{0}};
    bool ok = parse_sections(parser, depth, lists);
    const void *kept[SECTION_COUNT];
    for (size_t i = 0; i < SECTION_COUNT; i++)
        kept[i] = arena_copy(parser->line.arena, buffer_bytes(&lists[i])).data;
    *step = lightcone_if_step(
        kept[COMPARES], lists[COMPARES].size / sizeof(struct lightcone_compare), kept[SUCCESS],
        lists[SUCCESS].size / sizeof *step, kept[FAILURE], lists[FAILURE].size / sizeof *step);
    for (size_t i = 0; i < SECTION_COUNT; i++) buffer_free(&lists[i]);
    return ok;
}

bool txn_parse(struct bytes input, struct arena *arena, struct lightcone_step *step,
               struct error *error)
{
    struct parser parser = {.input = input, .line = {.arena = arena, .error = error}};
    /* It would be one line, and a comment at its start would hide the rest. */
    if (input.size > 1 && memchr(input.data, '\r', input.size - 1) != NULL &&
        memchr(input.data, '\n', input.size) == NULL)
        return error_set(error, "the lines end with carriage returns alone: use line feeds");
    if (!parse_transaction(&parser, 0, step))
        return error_wrap(error, "line %zu", parser.line_number);
    return parser.entry_count > 0 ||
           error_set(error, "the transaction is empty: give compares, steps for success and steps "
                            "for failure, with an empty line between them");
}
