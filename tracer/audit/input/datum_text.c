#include "tracer/audit/input/datum_text_internal.h"

#include "proto/support/json_writer.h"
#include "proto/support/text.h"
#include "proto/support/unicode.h"
#include "tracer/audit/input/datum.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#define EXPONENT_MAX 1000000
#define ZEROES_WRITTEN_MAX 24

static bool read_hex4(struct bytes text, size_t at, uint32_t *code)
{
    *code = 0;
    for (size_t i = at; i < at + 4; i++) {
        if (i >= text.size || !isxdigit(text.data[i])) return false;
        int digit = isdigit(text.data[i]) ? text.data[i] - '0' : tolower(text.data[i]) - 'a' + 10;
        *code = *code << 4 | (uint32_t)digit;
    }
    return true;
}

bool datum_unescape(struct buffer *out, struct bytes quoted)
{
    static const char letters[] = "bfnrt", controls[] = "\b\f\n\r\t";
    for (size_t at = 0; at < quoted.size; at++) {
        uint8_t byte = quoted.data[at];
        if (byte != '\\' || at + 1 == quoted.size) {
            buffer_put_u8(out, byte);
            continue;
        }
        byte = quoted.data[++at];
        if (byte != 'u') {
            const char *letter = memchr(letters, byte, sizeof letters - 1);
            buffer_put_u8(out, letter != NULL ? (uint8_t)controls[letter - letters] : byte);
            continue;
        }
        uint32_t code, low;
        if (!read_hex4(quoted, at + 1, &code)) return false;
        at += 4;
        if (read_hex4(quoted, at + 3, &low) && memcmp(quoted.data + at + 1, "\\u", 2) == 0 &&
            unicode_join_surrogates(&code, low))
            at += 6;
        unicode_put_utf8(out, code);
    }
    return true;
}

static bool take_sign(struct bytes word, size_t *at)
{
    if (*at == word.size || (word.data[*at] != '-' && word.data[*at] != '+')) return false;
    return word.data[(*at)++] == '-';
}

/* The digits from `first` on in `out`, times ten to the `exponent`. */
static void place_point(struct buffer *out, size_t first, int64_t exponent)
{
    for (; out->data[out->size - 1] == '0'; exponent++) out->size--;
    size_t digits = out->size - first;
    if (exponent > ZEROES_WRITTEN_MAX || -exponent > (int64_t)digits + ZEROES_WRITTEN_MAX) {
        buffer_printf(out, "e%" PRId64, exponent);
        return;
    }
    for (; exponent > 0; exponent--) buffer_put_u8(out, '0');
    if (exponent == 0) return;
    size_t fraction = (size_t)-exponent;
    size_t moved = min_u64(fraction, digits);
    size_t inserted = fraction < digits ? 1 : 2 + fraction - digits;
    uint8_t *from = buffer_extend(out, inserted) - moved;
    memmove(from + inserted, from, moved);
    memset(from, '0', inserted);
    from[fraction < digits ? 0 : 1] = '.';
}

bool datum_put_number(struct buffer *out, struct bytes word)
{
    size_t start = out->size, at = 0, digit_count = 0;
    if (take_sign(word, &at)) buffer_put_u8(out, '-');
    size_t first = out->size;
    int64_t exponent = 0;
    for (bool in_fraction = false; at < word.size; at++) {
        if (word.data[at] == '.' && !in_fraction) {
            in_fraction = true;
            continue;
        }
        if (!isdigit(word.data[at])) break;
        if (word.data[at] != '0' || out->size > first) buffer_put_u8(out, word.data[at]);
        exponent -= in_fraction;
        digit_count++;
    }
    if (digit_count == 0) return false;
    if (word.data[word.size - 1] == 'N' || word.data[word.size - 1] == 'M') word.size--;
    if (at < word.size) {
        if (tolower(word.data[at++]) != 'e') return false;
        bool is_negative = take_sign(word, &at);
        uint64_t written;
        if (!text_parse_u64(bytes_of(word.data + at, word.size - at), &written) ||
            written > EXPONENT_MAX)
            return false;
        exponent += is_negative ? -(int64_t)written : (int64_t)written;
    }
    if (out->size > first) {
        place_point(out, first, exponent);
    } else {
        out->size = start;
        buffer_put_u8(out, '0');
    }
    return true;
}

static void put_string(struct buffer *out, struct bytes text)
{
    size_t plain = 0;
    while (plain < text.size && (isalnum(text.data[plain]) || text.data[plain] == ' ')) plain++;
    if (plain < text.size) {
        json_put_bytes(&(struct json_writer){.out = out}, NULL, text);
        return;
    }
    buffer_put_u8(out, '"');
    buffer_put(out, text);
    buffer_put_u8(out, '"');
}

static int compare_buffers(const void *left, const void *right)
{
    return bytes_compare(buffer_bytes(left), buffer_bytes(right));
}

/* A map whose names are not all strings is written as a list of pairs. */
static void put_unordered(struct buffer *out, const struct datum *datum)
{
    bool is_map = datum->kind == DATUM_MAP, is_object = is_map;
    for (const struct datum *name = datum->first; is_map && name != NULL; name = name->next->next)
        is_object &= name->kind == DATUM_STRING;
    struct buffer *texts = allocate_zeroed(datum->count, sizeof *texts);
    size_t count = 0;
    for (const struct datum *member = datum->first; member != NULL; member = member->next) {
        struct buffer *text = &texts[count++];
        if (is_map && !is_object) buffer_put_u8(text, '[');
        datum_put_canonical(text, member);
        if (!is_map) continue;
        member = member->next;
        buffer_put_u8(text, is_object ? ':' : ',');
        datum_put_canonical(text, member);
        if (!is_object) buffer_put_u8(text, ']');
    }
    qsort(texts, count, sizeof *texts, compare_buffers);
    buffer_put_u8(out, is_object ? '{' : '[');
    for (size_t i = 0; i < count; i++) {
        if (i > 0) buffer_put_u8(out, ',');
        buffer_put(out, buffer_bytes(&texts[i]));
        buffer_free(&texts[i]);
    }
    buffer_put_u8(out, is_object ? '}' : ']');
    free(texts);
}

void datum_put_canonical(struct buffer *out, const struct datum *datum)
{
    switch (datum->kind) {
    case DATUM_NULL: buffer_put_string(out, "null"); break;
    case DATUM_LITERAL: buffer_put(out, datum->text); break;
    case DATUM_STRING: put_string(out, datum->text); break;
    case DATUM_LIST:
        buffer_put_u8(out, '[');
        for (const struct datum *member = datum->first; member != NULL; member = member->next) {
            datum_put_canonical(out, member);
            if (member->next != NULL) buffer_put_u8(out, ',');
        }
        buffer_put_u8(out, ']');
        break;
    case DATUM_SET:
    case DATUM_MAP: put_unordered(out, datum); break;
    }
}
