#include "tracer/audit/input/unpack.h"

#include "tests/unit/proto/fixtures.h"

#include <zlib.h>
#include <zstd.h>

static struct buffer packed, text;
static struct error error;

static void end(void)
{
    buffer_free(&packed);
    buffer_free(&text);
}

TestSuite(unpack, .fini = end);

/* Appends `count` streams of the text. */
static void pack(bool is_zstd, size_t count)
{
    size_t start = packed.size, room = text.size + KIB;
    uint8_t *out = buffer_reserve(&packed, room * count);
    size_t size;
    if (is_zstd) {
        size = ZSTD_compress(out, room, text.data, text.size, 1);
    } else {
        z_stream stream = {.next_in = text.data, .avail_in = (uInt)text.size};
        stream.next_out = out;
        stream.avail_out = (uInt)room;
        cr_assert_eq(deflateInit2(&stream, 6, Z_DEFLATED, 31, 8, Z_DEFAULT_STRATEGY), Z_OK);
        cr_assert_eq(deflate(&stream, Z_FINISH), Z_STREAM_END);
        size = stream.total_out;
        deflateEnd(&stream);
    }
    for (size_t i = 1; i < count; i++) memcpy(out + i * size, out, size);
    packed.size = start + count * size;
}

static void write_lines(size_t size)
{
    for (size_t i = 0; text.size < size; i++) buffer_printf(&text, "{:type :ok :value %zu}\n", i);
}

Test(unpack, a_text_comes_back_whole_whether_or_not_it_was_measured_first)
{
    write_lines(MIB / 2);
    for (unsigned form = 0; form < 4; form++) {
        size_t count = form & 2 ? 20 : 1;
        packed.size = 0;
        pack(form & 1, count);
        cr_assert(unpack(&packed, GIB, &error), "%s", error.message);
        cr_assert_eq(packed.size, count * text.size);
        cr_assert_arr_eq(packed.data, text.data, text.size);
        cr_assert_arr_eq(packed.data + packed.size - text.size, text.data, text.size);
    }
}

Test(unpack, a_bomb_is_refused_before_it_takes_memory)
{
    memset(buffer_extend(&text, MIB), ' ', MIB);
    for (int is_zstd = 0; is_zstd <= 1; is_zstd++) {
        packed.size = 0;
        pack(is_zstd, 128);
        cr_assert_not(unpack(&packed, GIB, &error));
        assert_contains(error.message, "limit of 32 MiB plus 200 times its size");
        cr_assert_lt(packed.capacity, 20 * MIB);
    }
}

Test(unpack, a_cut_stream_is_refused)
{
    write_lines(KIB);
    for (int is_zstd = 0; is_zstd <= 1; is_zstd++) {
        packed.size = 0;
        pack(is_zstd, 1);
        packed.size -= 3;
        cr_assert_not(unpack(&packed, GIB, &error));
        assert_contains(error.message,
                        is_zstd ? "zstd data is cut short" : "gzip data is cut short");
    }
}
