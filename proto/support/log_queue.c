#include "proto/support/log_queue.h"

#include "proto/support/log.h"
#include "proto/support/system.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* Only errors may use it, so that a full queue still takes the reason for stopping. */
#define ERRORS_RESERVE_SIZE (16 * KIB)

/* An ending process waits this long for every line, and as long again for the errors alone. */
#define FLUSH_PATIENCE_MS 1000

struct line_header {
    size_t size;
    enum log_level level;
};

struct batch {
    size_t size;
    uint64_t dropped_count; /* Of lines that came after these. */
    uint8_t lines[LOG_QUEUE_SIZE_MAX + ERRORS_RESERVE_SIZE];
};

/* The writer swaps the batches, so it never holds the lock during a write. Last words may come from
 * a signal handler, so they and the flush use only the semaphore and atomics. */
static struct batch batches[2];
static struct {
    pthread_mutex_t lock;
    struct batch *open;
    sem_t has_work;
    _Atomic uint64_t dropped_count, flushes_wanted, flushes_done;
    _Atomic(const char *) last_words;
    atomic_bool is_hurried;
} queue = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void enqueue(enum log_level level, struct bytes line)
{
    struct line_header header = {line.size, level};
    pthread_mutex_lock(&queue.lock);
    struct batch *batch = queue.open;
    bool was_idle = batch->size == 0 && batch->dropped_count == 0;
    size_t size = batch->size + sizeof header + line.size;
    if (level == LOG_ERROR ? size <= sizeof batch->lines
                           : size <= LOG_QUEUE_SIZE_MAX && batch->dropped_count == 0) {
        memcpy(batch->lines + batch->size, &header, sizeof header);
        bytes_copy_to(batch->lines + batch->size + sizeof header, line);
        batch->size = size;
    } else {
        batch->dropped_count++;
        queue.dropped_count++;
    }
    pthread_mutex_unlock(&queue.lock);
    if (was_idle) sem_post(&queue.has_work);
}

/* One write a line, so that those of daemons that share a pipe do not mix. */
static bool write_line(struct bytes line)
{
    while (line.size > 0) {
        ssize_t count = write(STDERR_FILENO, line.data, line.size);
        if (count > 0) {
            line = bytes_of(line.data + count, line.size - (size_t)count);
        } else if (count < 0 && errno == EAGAIN) { /* Somebody else has made it non-blocking. */
            poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        } else if (count == 0 || errno != EINTR) {
            return false;
        }
    }
    return true;
}

static void report_dropped(uint64_t *count)
{
    if (*count == 0) return;
    char message[96];
    snprintf(message, sizeof message,
             "dropped %" PRIu64 " log line%s that standard error did not take", *count,
             *count == 1 ? "" : "s");
    struct buffer line = {0};
    log_format_line(LOG_WARNING, bytes_of_string(message), &line);
    if (write_line(buffer_bytes(&line))) *count = 0;
    buffer_free(&line);
}

static void write_batch(const struct batch *batch, uint64_t *unreported)
{
    for (size_t at = 0; at < batch->size;) {
        struct line_header header;
        memcpy(&header, batch->lines + at, sizeof header);
        struct bytes line = bytes_of(batch->lines + at + sizeof header, header.size);
        at += sizeof header + header.size;
        bool is_wanted = header.level == LOG_ERROR || !queue.is_hurried;
        if (is_wanted) report_dropped(unreported);
        if (is_wanted && write_line(line)) continue;
        ++*unreported;
        queue.dropped_count++;
    }
    *unreported += batch->dropped_count;
    report_dropped(unreported);
}

static void *write_forever(void *unused)
{
    for (uint64_t unreported = 0; sem_wait(&queue.has_work) == 0 || errno == EINTR;) {
        /* Read before the swap, so that the batch has every line from before them. */
        uint64_t flushes = queue.flushes_wanted;
        const char *last_words = atomic_exchange(&queue.last_words, NULL);
        pthread_mutex_lock(&queue.lock);
        struct batch *batch = queue.open;
        queue.open = &batches[batch == &batches[0]];
        queue.open->size = queue.open->dropped_count = 0;
        pthread_mutex_unlock(&queue.lock);

        write_batch(batch, &unreported);
        if (last_words != NULL) write_line(bytes_of_string(last_words));
        queue.flushes_done = flushes;
    }
    return unused;
}

static bool await_flush(uint64_t number)
{
    uint64_t until_ns = system_monotonic_ns() + (uint64_t)FLUSH_PATIENCE_MS * 1000000;
    while (queue.flushes_done < number && system_monotonic_ns() < until_ns) poll(NULL, 0, 1);
    return queue.flushes_done >= number;
}

void log_queue_flush(void)
{
    if (queue.is_hurried) return; /* It has had its time. */
    uint64_t number = ++queue.flushes_wanted;
    sem_post(&queue.has_work);
    if (await_flush(number)) return;
    queue.is_hurried = true;
    await_flush(number);
}

/* The writer may outlast the wait, and the caller's text with it. Only the first words count. */
static void pass_last_words(const char *text)
{
    static char copy[ERRORS_RESERVE_SIZE];
    static atomic_flag is_taken = ATOMIC_FLAG_INIT;
    if (!atomic_flag_test_and_set(&is_taken)) {
        memcpy(copy, text, strnlen(text, sizeof copy - 1));
        queue.last_words = copy;
    }
    log_queue_flush();
}

void log_queue_start(void)
{
    REQUIRE(queue.open == NULL);
    queue.open = &batches[0];
    REQUIRE(sem_init(&queue.has_work, 0, 0) == 0);

    /* The thread inherits the mask: a handler must not wait behind a blocked write. */
    sigset_t all;
    sigset_t usual;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &usual);
    pthread_t writer;
    int status = pthread_create(&writer, NULL, write_forever, NULL);
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    if (status != 0) {
        queue.is_hurried = true;
        log_warning("the log has no thread of its own, and may block: %s", strerror(status));
        return;
    }
    pthread_detach(writer);

    log_set_sink(enqueue);
    set_last_words_writer(pass_last_words);
    REQUIRE(atexit(log_queue_flush) == 0);
}

uint64_t log_queue_dropped_count(void)
{
    return queue.dropped_count;
}
