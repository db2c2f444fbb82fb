#include "proto/support/text.h"

#include <strings.h>

struct unit {
    const char *name;
    uint64_t scale;
};

bool text_parse_u64(struct bytes text, uint64_t *value)
{
    uint64_t total = 0;
    for (size_t i = 0; i < text.size; i++) {
        unsigned digit = (unsigned)text.data[i] - '0';
        if (digit > 9 || total > (UINT64_MAX - digit) / 10) return false;
        total = total * 10 + digit;
    }
    *value = total;
    return text.size > 0;
}

bool text_parse_i64(struct bytes text, int64_t *value)
{
    bool negative = text.size > 0 && text.data[0] == '-';
    struct bytes digits = negative ? bytes_of(text.data + 1, text.size - 1) : text;
    uint64_t magnitude;
    if (digits.size == 0 || (digits.data[0] == '0' && text.size > 1)) return false;
    if (!text_parse_u64(digits, &magnitude)) return false;
    if (magnitude > (uint64_t)INT64_MAX + negative) return false;
    *value = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}

static bool parse_quantity(const char *text, const struct unit *units, uint64_t *value)
{
    static const char digits[] = "0123456789";
    size_t length = strspn(text, digits);
    uint64_t whole;
    if (!text_parse_u64(bytes_of(text, length), &whole)) return false;
    text += length;

    uint64_t thousandths = 0;
    if (*text == '.') {
        length = strspn(++text, digits);
        if (length > 3 || !text_parse_u64(bytes_of(text, length), &thousandths)) return false;
        for (size_t i = length; i < 3; i++) thousandths *= 10;
        text += length;
    }
    if (*text == '\0' && whole == 0 && thousandths == 0) text = units->name; /* A bare zero. */
    for (; units->name != NULL; units++) {
        if (strcasecmp(text, units->name) != 0) continue;
        if (whole >= INT64_MAX / units->scale) return false;
        *value = whole * units->scale + thousandths * units->scale / 1000;
        return true;
    }
    return false;
}

bool text_parse_duration(const char *text, uint64_t *milliseconds)
{
    static const struct unit units[] = {{"ms", 1},      {"s", 1000},     {"m", 60000},
                                        {"h", 3600000}, {"d", 86400000}, {0}};
    return parse_quantity(text, units, milliseconds);
}

bool text_parse_size(const char *text, uint64_t *bytes)
{
    static const struct unit units[] = {{"B", 1},
                                        {"KiB", KIB},
                                        {"MiB", MIB},
                                        {"GiB", GIB},
                                        {"TiB", KIB * GIB},
                                        {"kB", 1000},
                                        {"MB", 1000000},
                                        {"GB", 1000000000},
                                        {"TB", 1000000000000},
                                        {0}};
    return parse_quantity(text, units, bytes);
}

/* Returns the character's length, or 0 if it is not valid. */
static size_t decode_utf8(struct bytes text, uint32_t *character)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (text.size == 0) return 0;
    uint8_t lead = text.data[0];
    *character = lead;
    if (lead < 0x80) return 1;
    if (lead < 0xc0 || lead >= 0xf8) return 0;

    size_t length = 2 + (size_t)(lead >= 0xe0) + (size_t)(lead >= 0xf0);
    if (length > text.size) return 0;
    *character = lead & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text.data[i] & 0xc0) != 0x80) return 0;
        *character = *character << 6 | (text.data[i] & 0x3fU);
    }
    bool surrogate = *character >= 0xd800 && *character <= 0xdfff;
    return *character < smallest[length] || *character > 0x10ffff || surrogate ? 0 : length;
}

size_t text_utf8_length(struct bytes text)
{
    uint32_t character;
    return decode_utf8(text, &character);
}

bool text_is_utf8(struct bytes text)
{
    for (size_t at = 0; at < text.size;) {
        size_t length = text_utf8_length(bytes_of(text.data + at, text.size - at));
        if (length == 0) return false;
        at += length;
    }
    return true;
}

static bool is_control(uint32_t c)
{
    bool changes_layout = (c >= 0x2028 && c <= 0x202e) || (c >= 0x2066 && c <= 0x2069);
    return c < 0x20 || (c >= 0x7f && c < 0xa0) || changes_layout;
}

static void put_text(struct buffer *out, struct bytes text, bool double_backslashes)
{
    for (size_t at = 0; at < text.size;) {
        uint32_t character;
        size_t length = decode_utf8(bytes_of(text.data + at, text.size - at), &character);
        if (length == 0 || is_control(character)) {
            buffer_printf(out, "\\x%02x", text.data[at++]);
            continue;
        }
        if (character == '\\' && double_backslashes) buffer_put_u8(out, '\\');
        buffer_put(out, bytes_of(text.data + at, length));
        at += length;
    }
}

void text_put_escaped(struct buffer *out, struct bytes text)
{
    put_text(out, text, true);
}

void text_put_printable(struct buffer *out, struct bytes text)
{
    put_text(out, text, false);
}
