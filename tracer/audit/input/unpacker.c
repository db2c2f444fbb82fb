#include "tracer/audit/input/unpacker.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>

/* A smaller block is unpacked in less time than it takes to wake a thread. */
#define AHEAD_RECORDS_SIZE_MIN (32 * KIB)

/* From `asked` until `answered`, the members after those belong to the thread. */
struct read_ahead {
    pthread_t thread;
    bool is_busy;
    sem_t asked, answered;

    const struct trace_file *file; /* NULL ends the thread. */
    uint64_t offset;
    struct buffer scratch;
    struct block block;
    struct block_codec codec;
    bool has_records;
    struct bytes records;
};

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0) continue;
}

/* A read that fails is left to the reader, which meets it in its turn. */
static enum block_status read_block(struct read_ahead *ahead, size_t size)
{
    struct bytes bytes;
    struct error ignored;
    trace_file_read(ahead->file, ahead->offset, size, &ahead->scratch, &bytes, &ignored);
    return block_read(bytes, &ahead->block);
}

static void *unpack_ahead(void *context)
{
    struct read_ahead *ahead = context;
    for (wait_for(&ahead->asked); ahead->file != NULL; wait_for(&ahead->asked)) {
        ahead->has_records =
            read_block(ahead, BLOCK_HEADER_SIZE) == BLOCK_CUT &&
            read_block(ahead, BLOCK_HEADER_SIZE + ahead->block.stored.size) == BLOCK_WHOLE &&
            ahead->block.compressed && block_records(&ahead->block, &ahead->codec, &ahead->records);
        sem_post(&ahead->answered);
    }
    return NULL;
}

/* NULL if the system allows no more threads. */
static struct read_ahead *start_thread(void)
{
    struct read_ahead *ahead = allocate_zeroed(1, sizeof *ahead);
    sem_init(&ahead->asked, 0, 0);
    sem_init(&ahead->answered, 0, 0);
    if (pthread_create(&ahead->thread, NULL, unpack_ahead, ahead) == 0) return ahead;
    free(ahead);
    return NULL;
}

static void ask(struct read_ahead *ahead, const struct trace_file *file, uint64_t offset)
{
    ahead->file = file;
    ahead->offset = offset;
    ahead->is_busy = true;
    sem_post(&ahead->asked);
}

/* Returns whether the thread had been asked for a block, and has unpacked it. */
static bool collect(struct read_ahead *ahead)
{
    if (ahead == NULL || !ahead->is_busy) return false;
    wait_for(&ahead->answered);
    ahead->is_busy = false;
    return ahead->has_records;
}

bool unpacker_records(struct unpacker *unpacker, const struct trace_file *file, uint64_t offset,
                      const struct block *block, struct bytes *records)
{
    struct read_ahead *ahead = unpacker->ahead;
    if (collect(ahead) && ahead->block.records_size == block->records_size &&
        bytes_equal(ahead->block.stored, block->stored)) {
        struct block_codec spare = unpacker->codec;
        unpacker->codec = ahead->codec;
        ahead->codec = spare;
        *records = ahead->records;
    } else if (!block_records(block, &unpacker->codec, records)) {
        return false;
    }
    if (!block->compressed || block->records_size < AHEAD_RECORDS_SIZE_MIN) return true;
    if (ahead == NULL && unpacker->allows_thread) ahead = unpacker->ahead = start_thread();
    if (ahead != NULL) ask(ahead, file, offset + BLOCK_HEADER_SIZE + block->stored.size);
    return true;
}

void unpacker_free(struct unpacker *unpacker)
{
    block_codec_free(&unpacker->codec);
    struct read_ahead *ahead = unpacker->ahead;
    if (ahead == NULL) return;
    collect(ahead);
    ask(ahead, NULL, 0);
    pthread_join(ahead->thread, NULL);
    sem_destroy(&ahead->asked);
    sem_destroy(&ahead->answered);
    block_codec_free(&ahead->codec);
    buffer_free(&ahead->scratch);
    free(ahead);
    unpacker->ahead = NULL;
}
