#include "tracer/audit/follow/acknowledgement.h"

#define CONTENTS_SIZE (sizeof(uint64_t) * (1 + ALARM_KIND_COUNT))
#define FILE_SIZE (CONTENTS_SIZE + sizeof(uint64_t))

bool acknowledgement_write(const struct acknowledgement *acknowledgement, struct disk *disk,
                           const char *state_name, struct error *error)
{
    struct buffer contents = {0}, name = {0}, draft = {0};
    buffer_put_u64(&contents, acknowledgement->state_id);
    for (size_t kind = 0; kind < ALARM_KIND_COUNT; kind++)
        buffer_put_u64(&contents, acknowledgement->through[kind]);
    buffer_put_u64(&contents, bytes_hash(buffer_bytes(&contents), 0));
    buffer_printf(&name, "%s" ACKNOWLEDGEMENT_SUFFIX, state_name);
    buffer_printf(&draft, "%s" ACKNOWLEDGEMENT_SUFFIX ".new", state_name);
    bool ok = disk_replace(disk, buffer_string(&name), buffer_string(&draft),
                           buffer_bytes(&contents), error);
    buffer_free(&contents);
    buffer_free(&name);
    buffer_free(&draft);
    return ok;
}

bool acknowledgement_read(struct acknowledgement *acknowledgement, struct disk *disk,
                          const char *state_name)
{
    struct buffer contents = {0}, name = {0};
    struct error unused;
    buffer_printf(&name, "%s" ACKNOWLEDGEMENT_SUFFIX, state_name);
    struct disk_file *file = disk_open(disk, buffer_string(&name), DISK_READ, &unused);
    bool ok = file != NULL && disk_read(file, 0, FILE_SIZE + 1, &contents, &unused) &&
              contents.size == FILE_SIZE;
    disk_close(file);
    if (ok) {
        struct cursor in = cursor_over(buffer_bytes(&contents));
        acknowledgement->state_id = cursor_u64(&in);
        for (size_t kind = 0; kind < ALARM_KIND_COUNT; kind++)
            acknowledgement->through[kind] = cursor_u64(&in);
        ok = cursor_u64(&in) == bytes_hash(bytes_of(contents.data, CONTENTS_SIZE), 0);
    }
    buffer_free(&contents);
    buffer_free(&name);
    return ok;
}
