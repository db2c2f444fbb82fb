/* A follower's state. The input is tried as the file, as an acknowledgement, and as what the file's
 * checksums cover, which no mutation of the file would reach. */
#include "tests/sim/world/memory_disk.h"
#include "tracer/audit/follow/ledger.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_ledger(struct disk_file *file)
{
    struct ledger *ledger = allocate_zeroed(1, sizeof *ledger);
    struct state_reader reader = {.file = file};
    if (ledger_read(ledger, &reader, &(struct error){0})) {
        struct buffer out = {0};
        alarms_put_json(&ledger->alarms, &(struct json_writer){.out = &out});
        buffer_free(&out);
        state_skip_rest(&reader, &(struct error){0});
    }
    state_reader_free(&reader);
    ledger_free(ledger);
    free(ledger);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct random random = {0};
    struct memory_disk disk;
    struct error error = {0};
    memory_disk_init(&disk, "fuzz", &random);

    struct disk_file *raw = disk_open(&disk.disk, "s" ACKNOWLEDGEMENT_SUFFIX, DISK_CREATE, &error);
    REQUIRE(disk_write(raw, 0, bytes_of(data, size), &error));
    read_ledger(raw);
    acknowledgement_read(&(struct acknowledgement){0}, &disk.disk, "s");
    disk_close(raw);

    struct state_writer writer = {.file = disk_open(&disk.disk, "s", DISK_CREATE, &error)};
    REQUIRE(state_write_sized(&writer, bytes_of(data, size), &error) &&
            state_write_end(&writer, &error));
    read_ledger(writer.file);
    disk_close(writer.file);
    state_writer_free(&writer);
    memory_disk_free(&disk);
    return 0;
}
