/* kv-audit acknowledge: ends the alarms that are in the saved state, and says which they were. */
#include "proto/support/text.h"
#include "tracer/audit/follow/daemon/internal.h"
#include "tracer/audit/follow/ledger.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

static void print_raised(const struct alarms *alarms, enum alarm_kind kind)
{
    const struct alarm_list *list = &alarms->of[kind];
    uint64_t unlisted = alarms_raised(alarms, kind);
    struct buffer line = {0};
    for (size_t i = 0; i < list->listed_count; i++) {
        const struct alarm *alarm = &list->listed[i];
        if (alarm->number <= list->acknowledged || unlisted == 0) continue;
        line.size = 0;
        text_put_printable(&line, buffer_bytes(&alarm->summary));
        printf("Acknowledged %s %" PRIu64 ": %s\n", alarm_kind_name(kind), alarm->number,
               buffer_string(&line));
        unlisted--;
    }
    if (unlisted > 0)
        printf("Acknowledged %" PRIu64 " more of that kind, which are not listed.\n", unlisted);
    buffer_free(&line);
}

/* The operator is often root, and the follower is not. The file holds no secret. */
static bool let_follower_read(const struct state_place *place, struct error *error)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s" ACKNOWLEDGEMENT_SUFFIX, place->path);
    bool ok = chmod(buffer_string(&path), 0644) == 0 ||
              error_from_errno(error, "make %s readable", buffer_string(&path));
    buffer_free(&path);
    return ok;
}

static bool acknowledge(const struct state_place *place, struct ledger *ledger, struct error *error)
{
    struct alarms *alarms = &ledger->alarms;
    struct acknowledgement seen;
    if (acknowledgement_read(&seen, place->disk, place->name)) ledger_acknowledge(ledger, &seen);
    if (alarms_raised(alarms, ALARM_VIOLATION) + alarms_raised(alarms, ALARM_HOLE) == 0) {
        puts("No alarm is raised.");
        return true;
    }
    seen.state_id = ledger->id;
    for (size_t kind = 0; kind < ALARM_KIND_COUNT; kind++)
        seen.through[kind] = alarms->of[kind].total;
    if (!acknowledgement_write(&seen, place->disk, place->name, error) ||
        !let_follower_read(place, error))
        return false;
    for (enum alarm_kind kind = 0; kind < ALARM_KIND_COUNT; kind++) print_raised(alarms, kind);
    return true;
}

int follow_acknowledge(const char *state, struct error *error)
{
    struct state_place place;
    struct ledger *ledger = allocate_zeroed(1, sizeof *ledger);
    struct state_reader reader = {0};
    if (state_place_find(&place, state, error))
        reader.file = disk_open(place.disk, place.name, DISK_READ, error);
    int code = EXIT_REFUSED;
    if (reader.file != NULL &&
        (ledger_read(ledger, &reader, error) || error_wrap(error, "cannot use %s", state)))
        code = acknowledge(&place, ledger, error) ? 0 : EXIT_FAILED;
    disk_close(reader.file);
    state_reader_free(&reader);
    ledger_free(ledger);
    free(ledger);
    state_place_free(&place);
    return code;
}
