#include "tests/unit/proto/fixtures.h"
#include "tracer/record/block.h"

Test(block, comes_back_whole_and_is_compressed_only_if_that_helps)
{
    struct random random = fixture_random();
    struct block_codec codec = {0};
    for (int round = 0; round < 200; round++) {
        struct buffer records = {0};
        struct buffer out = {0};
        bool repeats = round % 2 == 0;
        fixture_put_noise(&random, &records, random_below(&random, 3000));
        if (repeats) memset(buffer_extend(&records, 1000), 'x', 1000);
        block_put(&out, (uint64_t)round, 3, buffer_bytes(&records), &codec);

        struct block block;
        struct bytes read;
        cr_assert_eq(block_read(buffer_bytes(&out), &block), BLOCK_WHOLE);
        cr_assert(block.first == (uint64_t)round && block.count == 3);
        cr_assert_eq(block.compressed, repeats);
        cr_assert(block_records(&block, &codec, &read));
        cr_assert(bytes_equal(read, buffer_bytes(&records)));
        buffer_free(&records);
        buffer_free(&out);
    }
    block_codec_free(&codec);
}

Test(block, every_cut_is_a_cut_and_every_flipped_bit_is_damage)
{
    struct buffer out = {0};
    struct block block;
    block_put(&out, 9, 1, bytes_of_string("some records"), NULL);
    for (size_t size = 0; size < out.size; size++)
        cr_assert_eq(block_read(bytes_of(out.data, size), &block), BLOCK_CUT);
    for (size_t bit = 0; bit < 8 * out.size; bit++) {
        out.data[bit / 8] ^= 1 << bit % 8;
        cr_assert_eq(block_read(buffer_bytes(&out), &block), BLOCK_DAMAGED, "bit %zu", bit);
        out.data[bit / 8] ^= 1 << bit % 8;
    }
    buffer_free(&out);
}

Test(trace_header, names_its_stream_and_refuses_damage_and_newer_formats)
{
    struct buffer out = {0};
    struct stream_id stream;
    struct error error;
    trace_header_put(&out, &(struct stream_id){0xabcdef, 7, 3});
    cr_assert_eq(out.size, TRACE_HEADER_SIZE);
    cr_assert(trace_header_read(buffer_bytes(&out), &stream, &error));
    cr_assert(stream.cluster == 0xabcdef && stream.replica == 7 && stream.incarnation == 3);
    for (size_t i = 0; i < out.size; i++) {
        cr_assert_not(trace_header_read(bytes_of(out.data, i), &stream, &error));
        out.data[i] ^= 1;
        cr_assert_not(trace_header_read(buffer_bytes(&out), &stream, &error));
        out.data[i] ^= 1;
    }
    store_u32(out.data + 8, TRACE_FORMAT_VERSION + 1);
    cr_assert_not(trace_header_read(buffer_bytes(&out), &stream, &error));
    assert_contains(error.message, "is newer than");
    buffer_free(&out);
}
