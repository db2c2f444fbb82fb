/* The commands that look into a value, or make a new one from the old. Most run on a view. */
#include "proto/support/text.h"
#include "server/front/redis/internal.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Any long double fits, written out in full. */
#define FLOAT_TEXT_SIZE (5 * KIB)

void command_getdel(struct call *call)
{
    struct steps steps = call_steps(call, FORM_FIRST_VALUE);
    steps_read(&steps, call->words[1]);
    steps_delete(&steps, call->words[1]);
}

void command_getset(struct call *call)
{
    struct steps steps = call_steps(call, FORM_FIRST_VALUE);
    steps_read(&steps, call->words[1]);
    steps_put(&steps, call->words[1], call->words[2]);
}

void command_strlen(struct call *call)
{
    command_get(call);
    call->form = FORM_LENGTH;
}

void command_getrange(struct call *call)
{
    int64_t first;
    int64_t last;
    if (!text_parse_i64(call->words[2], &first) || !text_parse_i64(call->words[3], &last)) {
        resp_put_error(&call->writer, NOT_AN_INTEGER);
        return;
    }
    const struct view_key *key = call_read(call, call->words[1]);
    if (key == NULL) return;
    int64_t size = (int64_t)key->value.size;
    bool is_reversed = first < 0 && last < 0 && first > last;
    if (first < 0) first = first < -size ? 0 : first + size;
    if (last < 0) last = last < -size ? 0 : last + size;
    if (last >= size) last = size - 1;
    struct bytes part = {0};
    if (!is_reversed && first <= last)
        part = bytes_of(key->value.data + first, (size_t)(last - first + 1));
    call->txn->view.work += part.size;
    resp_put_bulk(&call->writer, part);
}

static void overwrite(struct call *call, struct view_key *key, uint64_t offset, struct bytes part)
{
    if (offset + part.size > VALUE_SIZE_MAX) {
        resp_put_error(&call->writer,
                       "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
        return;
    }
    view_overwrite(&call->txn->view, key, offset, part);
    resp_put_integer(&call->writer, (int64_t)key->value.size);
}

void command_append(struct call *call)
{
    struct view_key *key = call_read(call, call->words[1]);
    if (key != NULL) overwrite(call, key, key->value.size, call->words[2]);
}

void command_setrange(struct call *call)
{
    int64_t offset;
    bool is_integer = text_parse_i64(call->words[2], &offset);
    if (!is_integer || offset < 0) {
        resp_put_error(&call->writer, is_integer ? "ERR offset is out of range" : NOT_AN_INTEGER);
        return;
    }
    struct view_key *key = call_read(call, call->words[1]);
    if (key == NULL) return;
    if (call->words[3].size == 0) {
        resp_put_integer(&call->writer, (int64_t)key->value.size);
    } else {
        overwrite(call, key, (uint64_t)offset, call->words[3]);
    }
}

static bool parse_float(struct bytes word, long double *number)
{
    char text[FLOAT_TEXT_SIZE];
    if (word.size == 0 || word.size >= sizeof text || isspace(word.data[0])) return false;
    bytes_copy_to(text, word);
    text[word.size] = '\0';
    char *end;
    errno = 0;
    *number = strtold(text, &end);
    bool is_out_of_range = errno == ERANGE && (isinf(*number) || *number == 0);
    return end == text + word.size && !is_out_of_range && !isnan(*number);
}

/* To 17 places, without trailing zeroes. */
static struct bytes format_float(long double number, char text[FLOAT_TEXT_SIZE])
{
    size_t size = (size_t)snprintf(text, FLOAT_TEXT_SIZE, "%.17Lf", number);
    while (text[size - 1] == '0') size--;
    size -= text[size - 1] == '.';
    struct bytes formatted = bytes_of(text, size);
    return bytes_equal(formatted, bytes_of_string("-0")) ? bytes_of_string("0") : formatted;
}

void command_incrbyfloat(struct call *call)
{
    struct view_key *key = call_read(call, call->words[1]);
    if (key == NULL) return;
    long double number = 0;
    long double amount;
    if ((key->exists && !parse_float(buffer_bytes(&key->value), &number)) ||
        !parse_float(call->words[2], &amount)) {
        resp_put_error(&call->writer, "ERR value is not a valid float");
    } else if (!isfinite(number + amount)) {
        resp_put_error(&call->writer, "ERR increment would produce NaN or Infinity");
    } else {
        char text[FLOAT_TEXT_SIZE];
        view_replace(&call->txn->view, key, format_float(number + amount, text));
        resp_put_bulk(&call->writer, buffer_bytes(&key->value));
    }
}

void command_msetnx(struct call *call)
{
    if (call->word_count % 2 == 0) {
        call_refuse_arity(call, "msetnx");
        return;
    }
    for (size_t i = 2; i < call->word_count; i += 2) {
        if (call->words[i].size <= VALUE_SIZE_MAX) continue;
        resp_put_error(&call->writer, "ERR a value may be at most 2 MiB");
        return;
    }
    bool is_any_there = false;
    for (size_t i = 1; i < call->word_count; i += 2) {
        const struct view_key *key = call_read(call, call->words[i]);
        is_any_there |= key != NULL && key->exists;
    }
    if (call->form == FORM_LATER) return;
    for (size_t i = 1; i < call->word_count && !is_any_there; i += 2)
        view_put(&call->txn->view, call->words[i], call->words[i + 1]);
    resp_put_integer(&call->writer, !is_any_there);
}
