#include "server/storage/halt.h"

bool halt_save(struct disk *disk, const struct error *reason, struct error *error)
{
    return disk_replace(disk, HALT_FILE, HALT_FILE ".new", bytes_of_string(reason->message), error);
}

static void note_file(void *is_halted, const char *name, uint64_t size)
{
    (void)size;
    *(bool *)is_halted |= strcmp(name, HALT_FILE) == 0;
}

bool halt_check(struct disk *disk, struct error *error)
{
    bool is_halted = false;
    if (!disk_list(disk, note_file, &is_halted, error)) return false;
    if (!is_halted) return true;
    struct buffer reason = {0};
    struct disk_file *file = disk_open(disk, HALT_FILE, DISK_READ, error);
    if (file != NULL && disk_read(file, 0, ERROR_MESSAGE_MAX, &reason, error))
        error_set(error, "%s/" HALT_FILE " says: %s", disk->path, buffer_string(&reason));
    disk_close(file);
    buffer_free(&reason);
    return false;
}
