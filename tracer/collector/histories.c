#include "tracer/collector/histories.h"

#include "proto/support/log.h"
#include "proto/support/system.h"
#include "proto/support/system_disk.h"

#include <stdlib.h>

struct history {
    struct buffer path;
    struct disk *disk;
    struct archive *archive;
};

struct histories {
    const char *directory;
    uint64_t retain;
    struct history items[HISTORIES_MAX];
    size_t count;
};

static void put_path(struct buffer *out, const struct histories *histories, size_t index)
{
    buffer_put_string(out, histories->directory);
    if (index > 0) buffer_printf(out, "/history-%zu", index + 1);
}

static void close_history(struct history *history)
{
    archive_close(history->archive);
    system_disk_close(history->disk);
    buffer_free(&history->path);
    *history = (struct history){0};
}

static bool open_next(struct histories *histories, struct error *error)
{
    REQUIRE(histories->count < HISTORIES_MAX);
    struct history *history = &histories->items[histories->count];
    put_path(&history->path, histories, histories->count);
    const char *path = buffer_string(&history->path);
    bool ok = system_make_directory(path, error) &&
              (history->disk = system_disk_open(path, error)) != NULL &&
              (history->archive = archive_open(history->disk, histories->retain, error)) != NULL;
    if (ok && histories->count > 0) {
        uint64_t cluster = archive_claim(histories_first(histories), 0);
        ok = archive_claim(history->archive, cluster) == cluster ||
             error_set(error, "%s holds traces of another cluster: move it away", path);
    }
    if (!ok) close_history(history);
    histories->count += ok;
    return ok;
}

struct histories *histories_open(const char *directory, uint64_t retain, struct error *error)
{
    struct histories *histories = allocate_zeroed(1, sizeof *histories);
    histories->directory = directory;
    histories->retain = retain;
    if (!open_next(histories, error)) {
        free(histories);
        return NULL;
    }
    if (archive_contradiction_count(histories_first(histories)) > 0)
        log_warning("a replica has contradicted the trace in %s: see the files contradiction-*",
                    directory);
    return histories;
}

void histories_close(struct histories *histories)
{
    if (histories == NULL) return;
    for (size_t i = 0; i < histories->count; i++) close_history(&histories->items[i]);
    free(histories);
}

struct archive *histories_first(const struct histories *histories)
{
    return histories->items[0].archive;
}

bool histories_find(struct histories *histories, uint32_t replica, uint32_t incarnation,
                    struct archive **archive, struct error *error)
{
    for (size_t i = 0; i < HISTORIES_MAX; i++) {
        if (i == histories->count && !open_next(histories, error)) return false;
        *archive = histories->items[i].archive;
        if (!archive_is_contradicted(*archive, replica) ||
            incarnation > archive_end(*archive, replica).incarnation)
            return true;
    }
    *archive = NULL;
    return true;
}

bool histories_contradict(struct histories *histories, struct archive *archive, uint32_t replica,
                          const char *how, struct error *error)
{
    if (archive_is_contradicted(archive, replica)) return true;
    size_t index = 0;
    while (histories->items[index].archive != archive) REQUIRE(++index < histories->count);

    struct buffer notice = {0};
    buffer_printf(&notice,
                  "replica %u contradicts its trace in %s: %s. Its data directory was copied or "
                  "rolled back, and acknowledged writes may be lost. What it sends of start %u or "
                  "earlier now goes to ",
                  replica, buffer_string(&histories->items[index].path), how,
                  archive_end(archive, replica).incarnation);
    put_path(&notice, histories, index + 1);
    log_error("%s", buffer_string(&notice));
    buffer_put_u8(&notice, '\n');
    bool ok = archive_note_contradiction(archive, replica, buffer_bytes(&notice), error);
    buffer_free(&notice);
    return ok;
}

bool histories_flush(struct histories *histories, struct error *error)
{
    for (size_t i = 0; i < histories->count; i++)
        if (!archive_flush(histories->items[i].archive, error)) return false;
    return true;
}
