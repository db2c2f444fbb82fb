#include "tracer/audit/input/datum.h"

#include "tracer/audit/input/datum_text_internal.h"

#include <ctype.h>

void datum_parser_free(struct datum_parser *parser)
{
    arena_free(&parser->arena);
    buffer_free(&parser->scratch);
}

static bool looks_at(const struct datum_parser *parser, const char *text)
{
    return bytes_start_with(bytes_of(parser->at, (size_t)(parser->end - parser->at)),
                            bytes_of_string(text));
}

static void advance(struct datum_parser *parser)
{
    uint8_t byte = *parser->at++;
    if (byte == '\n' || (byte == '\r' && !looks_at(parser, "\n"))) parser->line++;
}

/* A hash starts a comment unless it starts one of EDN's forms: #{, #_, #tag and the like. */
static bool at_line_comment(const struct datum_parser *parser)
{
    if (*parser->at == ';' || looks_at(parser, "//")) return true;
    if (*parser->at != '#') return false;
    const uint8_t *next = parser->at + 1;
    while (next < parser->end && *next == '#') next++;
    return next == parser->end || isspace(*next) || *next == '!';
}

int datum_peek(struct datum_parser *parser)
{
    while (parser->at < parser->end) {
        uint8_t byte = *parser->at;
        if (byte == ' ' || byte == ',' || (byte >= '\t' && byte <= '\r') || byte == 0x1a) {
            advance(parser);
        } else if (byte != ';' && byte != '#' && byte != '/' && byte < 0x80) {
            return byte;
        } else if (at_line_comment(parser)) {
            while (parser->at < parser->end && *parser->at != '\n' && *parser->at != '\r')
                parser->at++;
        } else if (looks_at(parser, "/*")) {
            while (parser->at < parser->end && !looks_at(parser, "*/")) advance(parser);
            if (parser->at < parser->end) parser->at += 2;
        } else if (looks_at(parser, "\xef\xbb\xbf")) { /* The mark of a file joined to another. */
            parser->at += 3;
        } else if (looks_at(parser, "\xc2\xa0")) { /* A no-break space. */
            parser->at += 2;
        } else {
            return byte;
        }
    }
    return -1;
}

static struct datum *make(struct datum_parser *parser, enum datum_kind kind, struct bytes text)
{
    struct datum *datum = arena_allocate(&parser->arena, sizeof *datum);
    *datum = (struct datum){.kind = kind, .text = text};
    return datum;
}

static struct datum *fail(struct error *error, const char *cause)
{
    error_set(error, "%s", cause);
    return NULL;
}

static struct datum *parse_string(struct datum_parser *parser, struct error *error)
{
    const uint8_t *start = ++parser->at;
    uint32_t first_line = parser->line;
    bool has_escapes = false;
    while (parser->at < parser->end && *parser->at != '"') {
        if (*parser->at == '\\' && parser->at + 1 < parser->end) {
            has_escapes = true;
            parser->at++;
        }
        if (parser->is_json && *parser->at == '\n') break;
        advance(parser);
    }
    if (parser->at == parser->end || *parser->at != '"') {
        parser->line = first_line;
        return fail(error, "a string has no closing quote");
    }
    struct bytes text = bytes_of(start, (size_t)(parser->at++ - start));
    if (!has_escapes) return make(parser, DATUM_STRING, text);
    parser->scratch.size = 0;
    if (!datum_unescape(&parser->scratch, text))
        return fail(error, "a string has a \\u that is not followed by four hexadecimal digits");
    return make(parser, DATUM_STRING, arena_copy(&parser->arena, buffer_bytes(&parser->scratch)));
}

static bool ends_word(uint8_t byte)
{
    return byte <= ' ' || byte == ',' || byte == '"' || byte == ';' || byte == '(' || byte == ')' ||
           byte == '[' || byte == ']' || byte == '{' || byte == '}';
}

static struct bytes take_word(struct datum_parser *parser)
{
    const uint8_t *start = parser->at++;
    if (*start == '\\' && parser->at < parser->end) advance(parser);
    while (parser->at < parser->end && !ends_word(*parser->at)) parser->at++;
    return bytes_of(start, (size_t)(parser->at - start));
}

static struct datum *parse_word(struct datum_parser *parser, struct error *error)
{
    struct bytes word = take_word(parser);
    if (word.data[0] == ':' && !parser->is_json)
        return make(parser, DATUM_STRING, bytes_of(word.data + 1, word.size - 1));
    if (datum_is_word(word, "nil") || datum_is_word(word, "null"))
        return make(parser, DATUM_NULL, word);
    if (datum_is_word(word, "true")) return make(parser, DATUM_LITERAL, bytes_of_string("true"));
    if (datum_is_word(word, "false")) return make(parser, DATUM_LITERAL, bytes_of_string("false"));
    parser->scratch.size = 0;
    if (datum_put_number(&parser->scratch, word))
        return make(parser, DATUM_LITERAL,
                    arena_copy(&parser->arena, buffer_bytes(&parser->scratch)));
    bool is_special = datum_is_word(word, "nan") || datum_is_word(word, "infinity") ||
                      datum_is_word(word, "-infinity");
    if (!parser->is_json || is_special) return make(parser, DATUM_STRING, word);
    error_set(error, "'%.*s' is not a JSON value: a string needs double quotes",
              (int)min_u64(word.size, 40), word.data);
    return NULL;
}

static struct datum *parse_at(struct datum_parser *parser, size_t depth, struct error *error);

static bool skip_colon(struct datum_parser *parser, struct error *error)
{
    if (datum_peek(parser) != ':') return error_set(error, "a member's name lacks its colon");
    parser->at++;
    return true;
}

static struct datum *parse_members(struct datum_parser *parser, enum datum_kind kind, int closer,
                                   size_t depth, struct error *error)
{
    struct datum *whole = make(parser, kind, (struct bytes){0});
    uint32_t first_line = parser->line;
    parser->at++;
    if (depth == 0 && kind == DATUM_MAP) parser->is_json = datum_peek(parser) == '"';
    struct datum **tail = &whole->first;
    for (int next; (next = datum_peek(parser)) != closer;) {
        bool is_name = kind == DATUM_MAP && whole->count % 2 == 0;
        if (next < 0 || (is_name && next == '{' && (parser->is_json || depth == 0))) {
            parser->line = first_line;
            error_set(error, "the closing '%c' is missing", closer);
            return NULL;
        }
        bool is_discarded = looks_at(parser, "#_");
        if (is_discarded) parser->at += 2;
        struct datum *member = parse_at(parser, depth + 1, error);
        if (member == NULL || (is_name && parser->is_json && !skip_colon(parser, error)))
            return NULL;
        if (is_discarded) continue;
        *tail = member;
        tail = &member->next;
        whole->count++;
    }
    parser->at++;
    if (kind == DATUM_MAP && whole->count % 2 != 0) return fail(error, "a member has no value");
    return whole;
}

static struct datum *parse_hashed(struct datum_parser *parser, size_t depth, struct error *error)
{
    if (looks_at(parser, "#{")) {
        parser->at++;
        return parse_members(parser, DATUM_SET, '}', depth, error);
    }
    if (looks_at(parser, "##") || looks_at(parser, "#'"))
        return make(parser, DATUM_STRING, take_word(parser));
    /* A tag, as in #inst "..." or #jepsen.history.Op{...}, says nothing that matters here. */
    take_word(parser);
    return parse_at(parser, depth + 1, error);
}

static struct datum *parse_at(struct datum_parser *parser, size_t depth, struct error *error)
{
    int next = datum_peek(parser);
    struct datum *datum = NULL;
    if (depth > DATUM_DEPTH_MAX) {
        error_set(error, "it is nested more than %d deep", DATUM_DEPTH_MAX);
    } else if (next == '{' || next == '[' || next == '(') {
        int closer = next == '(' ? ')' : next + 2;
        datum = parse_members(parser, next == '{' ? DATUM_MAP : DATUM_LIST, closer, depth, error);
    } else if (next == '"') {
        datum = parse_string(parser, error);
    } else if (next == '#') {
        datum = parse_hashed(parser, depth, error);
    } else if (next < 0) {
        error_set(error, "it ends where a value should be");
    } else if (ends_word((uint8_t)next)) {
        error_set(error, next > ' ' ? "unexpected '%c'" : "unexpected byte %d", next);
    } else {
        datum = parse_word(parser, error);
    }
    if (datum == NULL || (size_t)(parser->at - parser->start) <= DATUM_SIZE_MAX) return datum;
    error_set(error, "one entry is longer than the limit of %zu MiB", DATUM_SIZE_MAX / MIB);
    return NULL;
}

struct datum *datum_parse(struct datum_parser *parser, struct error *error)
{
    datum_peek(parser);
    parser->start = parser->at;
    parser->is_json = false;
    return parse_at(parser, 0, error);
}
