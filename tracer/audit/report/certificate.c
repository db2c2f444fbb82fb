#include "tracer/audit/report/certificate.h"

#include "proto/support/random.h"
#include "proto/support/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#define MAGIC "lightcone-certificate"
#define WORDS_MAX 8
#define READ_SIZE (64 * KIB)
#define LINE_SIZE_MAX (4 * KIB)

_Static_assert(1 + STORE_COUNT <= WORDS_MAX, "the line of stores must name them all");

static struct operation_name name_of(const struct history *history,
                                     const struct operation *operation)
{
    if (history->kind != HISTORY_OF_TRACE)
        return (struct operation_name){.sequence = operation->sequence};
    uint64_t client = operation->client != NONE ? history->client_ids[operation->client] : 0;
    return (struct operation_name){client, operation->sequence, operation->position};
}

void certificate_write_header(struct output *output, const struct history *history,
                              const struct findings *findings, enum level level)
{
    REQUIRE(level < LEVEL_COUNT && level != LEVEL_R2);
    struct buffer *out = &output->text;
    buffer_printf(out, MAGIC " %d\nlevel %s\nversions %s\nstores", CERTIFICATE_FORMAT_VERSION,
                  level_name(level), findings->used_versions ? "yes" : "no");
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if (findings->stores[store].is_present)
            buffer_printf(out, " %s", history_store_name(history, store));
    }
    output_end_line(output);
}

/* By hand and from the end, since printf would take as long as the audit. */
void certificate_write_name(struct output *output, struct operation_name name)
{
    char line[64], *at = line + sizeof line;
    const uint64_t numbers[] = {name.position, name.sequence};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        uint64_t rest = numbers[i];
        do {
            *--at = (char)('0' + rest % 10);
        } while ((rest /= 10) != 0);
        *--at = ' ';
    }
    for (unsigned shift = 0; shift < 64; shift += 4)
        *--at = "0123456789abcdef"[name.client >> shift & 0xf];
    buffer_put(&output->text, bytes_of(at, (size_t)(line + sizeof line - at)));
    output_end_line(output);
}

void certificate_write(struct output *output, const struct history *history,
                       const struct findings *findings)
{
    const struct judgement *whole = &findings->whole;
    certificate_write_header(output, history, findings, whole->linearization_level);
    for (size_t i = 0; i < whole->linearization.count; i++) {
        struct operation_name name =
            name_of(history, &history->operations[whole->linearization.items[i]]);
        if (history->kind == HISTORY_OF_TRACE) {
            certificate_write_name(output, name);
        } else {
            buffer_printf(&output->text, "%" PRIu64, name.sequence);
            output_end_line(output);
        }
    }
}

struct line_reader {
    struct bytes rest;
    FILE *file; /* What follows `rest`, or NULL. */
    struct buffer piece;
    size_t line;
    struct bytes words[WORDS_MAX];
    size_t word_count;
};

/* Takes whole lines from the file. One that is too long to be a name is cut in two. */
static bool has_more(struct line_reader *reader)
{
    if (reader->rest.size > 0 || reader->file == NULL) return reader->rest.size > 0;
    struct buffer *piece = &reader->piece;
    piece->size = 0;
    piece->size = fread(buffer_reserve(piece, READ_SIZE), 1, READ_SIZE, reader->file);
    for (int byte; piece->size > 0 && piece->data[piece->size - 1] != '\n' &&
                   piece->size < READ_SIZE + LINE_SIZE_MAX && (byte = getc(reader->file)) != EOF;)
        buffer_put_u8(piece, (uint8_t)byte);
    reader->rest = buffer_bytes(piece);
    return piece->size > 0;
}

/* Skips blank lines. Returns false at the end. */
static bool next_line(struct line_reader *reader)
{
    reader->word_count = 0;
    while (reader->word_count == 0 && has_more(reader)) {
        reader->line++;
        const uint8_t *at = reader->rest.data, *end = at + reader->rest.size;
        while (at < end && *at != '\n') {
            const uint8_t *start = at;
            while (at < end && !isspace(*at)) at++;
            if (at > start && reader->word_count < WORDS_MAX)
                reader->words[reader->word_count++] = bytes_of(start, (size_t)(at - start));
            at += at == start;
        }
        at += at < end;
        reader->rest = bytes_of(at, (size_t)(end - at));
    }
    return reader->word_count > 0;
}

static bool word_is(const struct line_reader *reader, size_t at, const char *word)
{
    return at < reader->word_count && bytes_equal(reader->words[at], bytes_of_string(word));
}

static bool read_stores(struct line_reader *reader, struct certificate *certificate,
                        const struct history *history)
{
    if (!next_line(reader) || !word_is(reader, 0, "stores")) return false;
    /* A history file has only one, so its certificate must cover that. */
    certificate->store_mask = history->kind != HISTORY_OF_TRACE;
    for (size_t at = 1; at < reader->word_count; at++) {
        for (unsigned store = 0; store < STORE_COUNT; store++)
            certificate->store_mask |= (unsigned)word_is(reader, at, store_name((Store)store))
                                       << store;
    }
    return true;
}

static bool read_header(struct line_reader *reader, struct certificate *certificate,
                        const struct history *history, struct error *error)
{
    uint64_t version;
    if (!next_line(reader) || !word_is(reader, 0, MAGIC) || reader->word_count != 2 ||
        !text_parse_u64(reader->words[1], &version))
        return error_set(error, "this is not a certificate, which starts with '" MAGIC " 1'");
    if (version > CERTIFICATE_FORMAT_VERSION)
        return error_set(error,
                         "certificate format %" PRIu64 " is newer than Lightcone %s reads (%d): "
                         "upgrade it",
                         version, LIGHTCONE_VERSION, CERTIFICATE_FORMAT_VERSION);
    next_line(reader);
    while (certificate->level < LEVEL_COUNT && !word_is(reader, 1, level_name(certificate->level)))
        certificate->level++;
    if (!word_is(reader, 0, "level") || certificate->level == LEVEL_R2 ||
        certificate->level == LEVEL_COUNT)
        return error_set(error, "expected 'level r1', 'level r3' or 'level r3_whole'");
    next_line(reader);
    certificate->uses_versions = word_is(reader, 1, "yes");
    if (!word_is(reader, 0, "versions") ||
        !(certificate->uses_versions || word_is(reader, 1, "no")))
        return error_set(error, "expected 'versions yes' or 'versions no'");
    return read_stores(reader, certificate, history) || error_set(error, "expected 'stores'");
}

static bool read_name(const struct line_reader *reader, struct operation_name *name)
{
    *name = (struct operation_name){0};
    if (reader->word_count == 1) return text_parse_u64(reader->words[0], &name->sequence);
    if (reader->word_count != 3 || reader->words[0].size != 16) return false;
    char digits[17] = {0}, *end;
    bytes_copy_to(digits, reader->words[0]);
    name->client = strtoull(digits, &end, 16);
    return end == digits + 16 && text_parse_u64(reader->words[1], &name->sequence) &&
           text_parse_u64(reader->words[2], &name->position);
}

static uint64_t hash_name(struct operation_name name)
{
    return mix_u64(mix_u64(name.client + name.sequence) + name.position);
}

static uint32_t find_named(const struct history *history, const struct keyed_list *index,
                           struct operation_name name)
{
    uint64_t hash = hash_name(name);
    for (size_t at = keyed_lower_bound(index->items, index->count, hash);
         at < index->count && index->items[at].key == hash; at++) {
        struct operation_name other = name_of(history, &history->operations[index->items[at].item]);
        if (memcmp(&other, &name, sizeof name) == 0) return index->items[at].item;
    }
    return NONE;
}

enum certificate_status certificate_read(struct certificate *certificate, struct bytes text,
                                         const struct history *history, struct error *error)
{
    struct line_reader reader = {.rest = text};
    enum certificate_status status = read_header(&reader, certificate, history, error)
                                         ? CERTIFICATE_READ
                                         : CERTIFICATE_UNREADABLE;
    struct keyed_list index = {0};
    for (uint32_t i = 0; status == CERTIFICATE_READ && i < history->operation_count; i++) {
        if (history->operations[i].state != OPERATION_SKIPPED)
            keyed_list_add(&index, hash_name(name_of(history, &history->operations[i])), i);
    }
    sort_keyed(index.items, index.count);
    while (status == CERTIFICATE_READ && next_line(&reader)) {
        struct operation_name name;
        bool is_name = read_name(&reader, &name);
        uint32_t operation = is_name ? find_named(history, &index, name) : NONE;
        if (operation != NONE) {
            sequence_add(&certificate->order, operation);
            continue;
        }
        status = is_name ? CERTIFICATE_OF_ANOTHER_HISTORY : CERTIFICATE_UNREADABLE;
        error_set(error, is_name ? "the history has no such operation" : "this names no operation");
    }
    free(index.items);
    if (status != CERTIFICATE_READ) error_wrap(error, "line %zu", max_u64(reader.line, 1));
    return status;
}

bool certificate_scan(struct certificate *certificate, struct bytes text, FILE *file,
                      certificate_visitor *visit, void *context, struct error *error)
{
    static const struct history of_trace = {.kind = HISTORY_OF_TRACE};
    struct line_reader reader = {.rest = text, .file = file};
    bool ok = read_header(&reader, certificate, &of_trace, error);
    while (ok && next_line(&reader)) {
        struct operation_name name;
        ok = read_name(&reader, &name) || error_set(error, "this names no operation");
        if (ok) visit(context, name, reader.line);
    }
    if (file != NULL && ferror(file)) ok = error_from_errno(error, "read it");
    buffer_free(&reader.piece);
    return ok || error_wrap(error, "line %zu", max_u64(reader.line, 1));
}
