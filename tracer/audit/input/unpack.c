/* A short text is unpacked once. A long one is first only measured, so that one which breaks a
 * limit is refused before it has taken any memory to speak of. */
#include "tracer/audit/input/unpack.h"

#include "proto/support/pages.h"

#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#define CHUNK_SIZE (256 * KIB)
#define UNMEASURED_SIZE_MAX (8 * MIB)
#define GZIP_WINDOW_BITS (16 + MAX_WBITS)

enum status { STATUS_MORE, STATUS_END, STATUS_CUT, STATUS_DAMAGED };

struct unpacker {
    struct bytes input;
    size_t taken;
    ZSTD_DCtx *zstd; /* NULL for gzip. */
    z_stream gzip;
};

static bool is_gzip(struct bytes input)
{
    return bytes_start_with(input, bytes_of_string("\x1f\x8b"));
}

static bool is_zstd(struct bytes input)
{
    return bytes_start_with(input, bytes_of_string("\x28\xb5\x2f\xfd"));
}

/* Each fills up to CHUNK_SIZE bytes. A file may be several compressed streams, one after another.
 */
static enum status step_gzip(struct unpacker *unpacker, uint8_t *chunk, size_t *size)
{
    z_stream *stream = &unpacker->gzip;
    stream->next_out = chunk;
    stream->avail_out = CHUNK_SIZE;
    int status = inflate(stream, Z_NO_FLUSH);
    *size = CHUNK_SIZE - stream->avail_out;
    unpacker->taken = unpacker->input.size - stream->avail_in;
    if (status == Z_STREAM_END && stream->avail_in > 0) status = inflateReset(stream);
    if (status == Z_MEM_ERROR) out_of_memory();
    if (status == Z_OK) return STATUS_MORE;
    if (status == Z_STREAM_END) return STATUS_END;
    return status == Z_BUF_ERROR ? STATUS_CUT : STATUS_DAMAGED;
}

static enum status step_zstd(struct unpacker *unpacker, void *chunk, size_t *size)
{
    ZSTD_inBuffer in = {unpacker->input.data, unpacker->input.size, unpacker->taken};
    ZSTD_outBuffer out = {chunk, CHUNK_SIZE, 0};
    size_t status = ZSTD_decompressStream(unpacker->zstd, &out, &in);
    *size = out.pos;
    unpacker->taken = in.pos;
    if (ZSTD_getErrorCode(status) == ZSTD_error_memory_allocation) out_of_memory();
    if (ZSTD_isError(status)) return STATUS_DAMAGED;
    if (in.pos < in.size) return STATUS_MORE;
    if (status == 0) return STATUS_END;
    return out.pos == out.size ? STATUS_MORE : STATUS_CUT;
}

static bool check_size(const struct unpacker *unpacker, size_t size, size_t size_max,
                       struct error *error)
{
    if (size > size_max)
        return error_set(error, "it unpacks to more than the limit of %zu MiB", size_max / MIB);
    return size <= UNPACK_ALLOWANCE + (uint64_t)unpacker->taken * UNPACK_RATIO_MAX ||
           error_set(error,
                     "it unpacks to more than the limit of %zu MiB plus %d times its size. If it "
                     "is a history even so, unpack it first",
                     UNPACK_ALLOWANCE / MIB, UNPACK_RATIO_MAX);
}

/* Finds the text's `size`, and keeps it in `text` if that is at most `kept_max`. */
static bool unpack_once(struct buffer *input, struct buffer *text, size_t kept_max, size_t size_max,
                        size_t *size, struct error *error)
{
    struct unpacker unpacker = {.input = buffer_bytes(input),
                                .gzip = {.next_in = input->data, .avail_in = (uInt)input->size}};
    if (is_zstd(unpacker.input) ? (unpacker.zstd = ZSTD_createDCtx()) == NULL
                                : inflateInit2(&unpacker.gzip, GZIP_WINDOW_BITS) != Z_OK)
        out_of_memory();
    enum status status = STATUS_MORE;
    bool ok = true;
    for (*size = 0; ok && status == STATUS_MORE;) {
        uint8_t *chunk = buffer_reserve(text, CHUNK_SIZE);
        size_t made;
        status = unpacker.zstd != NULL ? step_zstd(&unpacker, chunk, &made)
                                       : step_gzip(&unpacker, chunk, &made);
        *size += made;
        text->size = *size <= kept_max ? *size : 0;
        ok = check_size(&unpacker, *size, size_max, error);
    }
    if (ok && status != STATUS_END)
        ok = error_set(error, "its %s data is %s", unpacker.zstd != NULL ? "zstd" : "gzip",
                       status == STATUS_CUT ? "cut short" : "damaged");
    if (unpacker.zstd == NULL) inflateEnd(&unpacker.gzip);
    ZSTD_freeDCtx(unpacker.zstd);
    return ok;
}

bool unpack(struct buffer *contents, size_t size_max, struct error *error)
{
    if (!is_gzip(buffer_bytes(contents)) && !is_zstd(buffer_bytes(contents))) return true;
    struct buffer text = {0};
    size_t size;
    bool ok = unpack_once(contents, &text, UNMEASURED_SIZE_MAX, size_max, &size, error);
    if (ok && size > text.size) {
        buffer_free(&text);
        text.capacity = size + CHUNK_SIZE;
        text.data = pages_allocate(text.capacity, 1);
        ok = unpack_once(contents, &text, size, size_max, &size, error);
    }
    buffer_free(contents);
    *contents = text;
    return ok;
}
