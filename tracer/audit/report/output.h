/* Long output, written as it is made. */
#pragma once

#include "proto/support/buffer.h"

#include <stdio.h>

#define OUTPUT_CHUNK_SIZE (64 * KIB)

/* With no file, everything stays in `text`. The owner checks the file for errors. */
struct output {
    FILE *file;
    struct buffer text;
};

static inline void output_flush(struct output *output)
{
    if (output->file == NULL || output->text.size == 0) return;
    fwrite(output->text.data, 1, output->text.size, output->file);
    output->text.size = 0;
}

static inline void output_end_line(struct output *output)
{
    buffer_put_u8(&output->text, '\n');
    if (output->text.size >= OUTPUT_CHUNK_SIZE) output_flush(output);
}
