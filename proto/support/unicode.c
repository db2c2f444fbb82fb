#include "proto/support/unicode.h"

#define HIGH_SURROGATE 0xd800
#define LOW_SURROGATE 0xdc00
#define SURROGATE_BITS 10
#define CODE_MAX 0x10ffff
#define BYTE_ORDER_MARK 0xfeff

struct wide_encoding {
    const char *name;
    size_t unit_size;
    bool is_big_endian;
};

/* The wider first, since its mark starts with that of the other. */
static const struct wide_encoding encodings[] = {
    {"UTF-32LE", 4, false}, {"UTF-32BE", 4, true}, {"UTF-16LE", 2, false}, {"UTF-16BE", 2, true}};

void unicode_put_utf8(struct buffer *out, uint32_t code)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = (unsigned)(code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    buffer_put_u8(out, (uint8_t)(leads[more] | code >> (6 * more)));
    while (more-- > 0) buffer_put_u8(out, (uint8_t)(0x80 | (code >> (6 * more) & 0x3f)));
}

static bool is_surrogate(uint32_t code, uint32_t kind)
{
    return code >> SURROGATE_BITS == kind >> SURROGATE_BITS;
}

bool unicode_join_surrogates(uint32_t *first, uint32_t second)
{
    if (!is_surrogate(*first, HIGH_SURROGATE) || !is_surrogate(second, LOW_SURROGATE)) return false;
    *first = 0x10000 + ((*first - HIGH_SURROGATE) << SURROGATE_BITS | (second - LOW_SURROGATE));
    return true;
}

/* Past the end, a number that is no character. */
static uint32_t unit_at(struct bytes text, size_t at, const struct wide_encoding *encoding)
{
    if (at + encoding->unit_size > text.size) return UINT32_MAX;
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding->unit_size; i++)
        unit =
            unit << 8 | text.data[at + (encoding->is_big_endian ? i : encoding->unit_size - 1 - i)];
    return unit;
}

static const struct wide_encoding *detect_wide(struct bytes text)
{
    for (const struct wide_encoding *tried = encodings; tried < encodings + COUNT_OF(encodings);
         tried++) {
        uint32_t first = unit_at(text, 0, tried), last = unit_at(text, 4 - tried->unit_size, tried);
        if (first == BYTE_ORDER_MARK || (first != 0 && first <= UINT8_MAX && last <= UINT8_MAX))
            return tried;
    }
    return NULL;
}

/* Returns how many bytes of `text` were valid. */
static size_t put_wide(struct buffer *out, struct bytes text, const struct wide_encoding *encoding)
{
    for (size_t at = 0;; at += encoding->unit_size) {
        uint32_t code = unit_at(text, at, encoding);
        if (encoding->unit_size == 2 &&
            unicode_join_surrogates(&code, unit_at(text, at + 2, encoding)))
            at += 2;
        if (code > CODE_MAX || is_surrogate(code, HIGH_SURROGATE) ||
            is_surrogate(code, LOW_SURROGATE))
            return at;
        unicode_put_utf8(out, code);
    }
}

static bool convert(struct buffer *text, const struct wide_encoding *encoding, struct error *error)
{
    struct buffer narrow = {0};
    /* The most that it can take, with a terminator, so that it never moves. */
    buffer_reserve(&narrow, text->size / 2 * 3 + 1);
    size_t valid_size = put_wide(&narrow, buffer_bytes(text), encoding);
    bool ok = valid_size == text->size ||
              error_set(error, "it looks like %s, but is not valid at byte %zu", encoding->name,
                        valid_size);
    explicit_bzero(text->data, text->size);
    buffer_free(text);
    *text = narrow;
    return ok;
}

bool unicode_decode(struct buffer *text, struct error *error)
{
    const struct bytes mark = bytes_of_string("\xef\xbb\xbf");
    const struct wide_encoding *encoding = detect_wide(buffer_bytes(text));
    if (encoding != NULL && !convert(text, encoding, error)) return false;
    if (bytes_start_with(buffer_bytes(text), mark)) {
        buffer_drop_front(text, mark.size);
        explicit_bzero(text->data + text->size, mark.size);
    }
    return true;
}
