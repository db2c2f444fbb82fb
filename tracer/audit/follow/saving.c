/* The state file is the ledger and then the audit, replaced whole. So at any crash the counts and
 * the place in the trace agree, and each operation counts once.
 *
 * A checkpoint's file is durable before a saved ledger names it, and is removed only when none
 * does. The trace that was read is synced first too, or a power cut could take it back. */
#include "proto/support/log.h"
#include "proto/support/text.h"
#include "tracer/audit/follow/internal.h"

#include <inttypes.h>

#define CHECKPOINT_INFIX ".checkpoint-"

/* Between these two, it saves once it has read as much trace as the state is large. That bounds
 * both what saving costs and what a restart reads again. */
#define SAVE_INTERVAL_MS_MIN 2000
#define SAVE_INTERVAL_MS_MAX 600000

/* An urgent save of a larger state waits for one step, so that the alarm shows first. */
#define QUICK_STATE_SIZE_MAX (64 * MIB)

static bool write_piece(void *writer, struct bytes piece, struct error *error)
{
    return state_write(writer, piece, error);
}

static bool read_piece(void *reader, uint8_t *into, size_t size, struct error *error)
{
    return state_read(reader, into, size, error);
}

/* From `reader`, or without one from the beginning. */
static bool make_driver(struct follower *follower, struct state_reader *reader, struct error *error)
{
    const struct terms *terms = &follower->ledger.terms;
    const struct driver_options options = {
        .check = {.store_mask = terms->store_mask, .is_as_promised = !terms->is_strict},
        .required = terms->required,
        .follows = true,
        .draws = true};
    follower->listener =
        (struct driver_listener){.context = follower, .violated = verdict_note_violation};
    follower->driver = reader == NULL
                           ? driver_create(&follower->traces, &options, &follower->listener)
                           : driver_restore(&follower->traces, &options, &follower->listener,
                                            read_piece, reader, error);
    if (follower->driver == NULL || (reader != NULL && !state_read_end(reader, error)))
        return false;
    follower->judged_position.size = 0;
    buffer_put(&follower->judged_position, driver_oldest_position(follower->driver));
    return true;
}

/* The collector has synced all of a replica's files but the newest. */
static void sync_traces(const struct follower *follower)
{
    const struct trace_set *traces = &follower->traces;
    for (size_t i = 0; i < traces->count; i++) {
        if (is_newest_of_replica(traces, i))
            follower->host->sync(follower->host->context, &traces->files[i]);
    }
}

static const char *name_checkpoint(const struct follower *follower, uint64_t serial,
                                   struct buffer *name)
{
    name->size = 0;
    buffer_printf(name, "%s" CHECKPOINT_INFIX "%" PRIu64, follower->host->name, serial);
    return buffer_string(name);
}

static void remove_if_stale(void *context, const char *name, uint64_t size)
{
    (void)size;
    const struct follower *follower = context;
    struct buffer own = {0};
    buffer_printf(&own, "%s" CHECKPOINT_INFIX, follower->host->name);
    uint64_t serial;
    bool is_stale = bytes_start_with(bytes_of_string(name), buffer_bytes(&own)) &&
                    text_parse_u64(bytes_of_string(name + own.size), &serial);
    for (size_t i = 0; is_stale && i < follower->ledger.checkpoint_count; i++)
        is_stale = follower->ledger.checkpoints[i].serial != serial;
    struct error error = {0};
    if (is_stale && !disk_remove(follower->host->disk, name, &error))
        log_warning("%s", error.message);
    buffer_free(&own);
}

static bool write_state(struct follower *follower, const char *draft, struct error *error)
{
    struct disk *disk = follower->host->disk;
    struct state_writer writer = {.file = disk_open(disk, draft, DISK_CREATE, error)};
    bool ok = writer.file != NULL && ledger_write(&follower->ledger, &writer, error) &&
              driver_save(follower->driver, write_piece, &writer, error) &&
              state_write_end(&writer, error) && disk_sync(writer.file, error) &&
              disk_rename(disk, draft, follower->host->name, error) && disk_sync_names(disk, error);
    disk_close(writer.file);
    state_writer_free(&writer);
    if (ok) {
        follower->state_size = writer.size;
    } else {
        disk_remove(disk, draft, &(struct error){0}); /* It may be what fills the disk. */
    }
    return ok;
}

static void note_saved_position(struct follower *follower)
{
    const struct ledger *ledger = &follower->ledger;
    follower->saved_position.size = 0;
    if (ledger->checkpoint_count > 0) {
        buffer_put(&follower->saved_position, buffer_bytes(&ledger->checkpoints[0].position));
    } else {
        merge_save(merge_of(follower), &follower->saved_position);
    }
}

bool saving_save(struct follower *follower, struct error *error)
{
    follower->saved_ms = follower->time.now_ms;
    if (follower->host->keeps_state) {
        uint64_t lag_ms = follower->time.now_ms - follower->lag.current_at_ms;
        follower->ledger.current_at_ms =
            follower->time.wall_ms - min_u64(follower->time.wall_ms, lag_ms);
        sync_traces(follower);
        struct buffer draft = {0};
        buffer_printf(&draft, "%s.new", follower->host->name);
        bool ok = write_state(follower, buffer_string(&draft), error);
        buffer_free(&draft);
        follower->status.has_failed_to_save = !ok;
        if (!ok) return error_wrap(error, "save the state");
        if (follower->has_stale_checkpoints)
            follower->has_stale_checkpoints =
                !disk_list(follower->host->disk, remove_if_stale, follower, &(struct error){0});
    }
    note_saved_position(follower);
    follower->read_size_at_save = follower->read_size;
    follower->urgency = SAVE_WHEN_DUE;
    return true;
}

void saving_request(struct follower *follower, enum urgency urgency)
{
    if (urgency == SAVE_NOW && follower->state_size > QUICK_STATE_SIZE_MAX) urgency = SAVE_SOON;
    if (urgency > follower->urgency) follower->urgency = urgency;
}

static bool is_save_due(const struct follower *follower)
{
    uint64_t elapsed_ms = follower->time.now_ms - follower->saved_ms;
    uint64_t read_size = follower->read_size - follower->read_size_at_save;
    if (follower->urgency == SAVE_NOW && !follower->status.has_failed_to_save) return true;
    if (elapsed_ms < SAVE_INTERVAL_MS_MIN) return false;
    return follower->urgency != SAVE_WHEN_DUE || read_size >= follower->state_size ||
           (read_size > 0 && elapsed_ms >= SAVE_INTERVAL_MS_MAX);
}

/* An auditor that cannot save is still worth more than none, so it goes on. */
void saving_tick(struct follower *follower)
{
    if (!is_save_due(follower)) return;
    bool had_failed = follower->status.has_failed_to_save;
    struct error error = {0};
    if (saving_save(follower, &error)) {
        if (had_failed) log_info("the state is saved again");
    } else if (!had_failed) {
        log_error("%s; the audit goes on, and a restart would go back to the last save",
                  error.message);
    }
}

static bool check_terms(const struct terms *saved, const struct terms *asked, struct error *error)
{
    if (saved->is_strict != asked->is_strict)
        return error_set(error, "it is of an audit %s --strict",
                         saved->is_strict ? "with" : "without");
    if (saved->required != asked->required)
        return error_set(error, "it is of an audit that requires %s", level_name(saved->required));
    return saved->store_mask == asked->store_mask ||
           error_set(error, "it is of an audit with another --store");
}

static bool restore(struct follower *follower, struct error *error)
{
    const struct follower_host *host = follower->host;
    struct state_reader reader = {.file = disk_open(host->disk, host->name, DISK_READ, error)};
    if (reader.file == NULL) return false;
    bool ok = ledger_read(&follower->ledger, &reader, error) &&
              check_terms(&follower->ledger.terms, &follower->options.terms, error) &&
              follower_check_cluster(follower, error) && make_driver(follower, &reader, error);
    follower->state_size = reader.offset;
    disk_close(reader.file);
    state_reader_free(&reader);
    if (ok) {
        struct follower_time time = follower->time;
        uint64_t lag_ms = time.wall_ms - min_u64(time.wall_ms, follower->ledger.current_at_ms);
        follower->lag.current_at_ms = time.now_ms - min_u64(time.now_ms, lag_ms);
        note_saved_position(follower);
        return true;
    }
    struct error cause = *error;
    return error_set(error,
                     "cannot resume from %s/%s: %s. Name another file, or move this one away, to "
                     "audit the directory from its beginning",
                     host->disk->path, host->name, cause.message);
}

struct search {
    const char *name;
    bool is_found;
};

static void match_name(void *context, const char *name, uint64_t size)
{
    (void)size;
    struct search *search = context;
    search->is_found |= strcmp(name, search->name) == 0;
}

bool saving_resume(struct follower *follower, struct error *error)
{
    const struct follower_host *host = follower->host;
    struct search state = {.name = host->name};
    if (host->keeps_state && !disk_list(host->disk, match_name, &state, error)) return false;
    follower->has_stale_checkpoints = true;
    if (state.is_found) return restore(follower, error);
    follower->ledger.id = host->random;
    follower->ledger.terms = follower->options.terms;
    /* At once, so that a place that cannot be written is known from the start. */
    return follower_check_cluster(follower, error) && make_driver(follower, NULL, error) &&
           saving_save(follower, error);
}

static uint64_t checkpoint_tag(const struct follower *follower, const struct checkpoint *checkpoint)
{
    return follower->ledger.id ^ checkpoint->serial;
}

static bool write_checkpoint(struct follower *follower, const struct checkpoint *checkpoint,
                             struct error *error)
{
    struct state_writer writer = {.file = checkpoint->file};
    uint8_t tag[sizeof(uint64_t)];
    store_u64(tag, checkpoint_tag(follower, checkpoint));
    bool ok = state_write(&writer, bytes_of(tag, sizeof tag), error) &&
              driver_save(follower->driver, write_piece, &writer, error) &&
              state_write_end(&writer, error) &&
              (!follower->host->keeps_state ||
               (disk_sync(writer.file, error) && disk_sync_names(follower->host->disk, error)));
    state_writer_free(&writer);
    return ok;
}

bool saving_take_checkpoint(struct follower *follower, uint32_t replica, struct error *error)
{
    struct ledger *ledger = &follower->ledger;
    struct disk *disk = follower->host->disk;
    if (ledger->checkpoint_count == CHECKPOINTS_MAX)
        return error_set(error, "there are %d checkpoints already", CHECKPOINTS_MAX);
    struct checkpoint checkpoint = {
        .serial = ++ledger->last_serial, .replica = replica, .taken_at_ms = follower->time.wall_ms};
    struct buffer name = {0};
    checkpoint.file =
        disk_open(disk, name_checkpoint(follower, checkpoint.serial, &name), DISK_CREATE, error);
    bool ok = checkpoint.file != NULL && write_checkpoint(follower, &checkpoint, error);
    if (!ok || !follower->host->keeps_state)
        disk_remove(disk, buffer_string(&name), &(struct error){0}); /* An open file lives on. */
    buffer_free(&name);
    if (!ok) {
        disk_close(checkpoint.file);
        return false;
    }
    buffer_put(&checkpoint.position, driver_oldest_position(follower->driver));
    ledger->checkpoints[ledger->checkpoint_count++] = checkpoint;
    return true;
}

void saving_drop_checkpoint(struct follower *follower, size_t index)
{
    ledger_drop_checkpoint(&follower->ledger, index);
    follower->has_stale_checkpoints = follower->has_news = true;
    saving_request(follower, SAVE_SOON);
}

static bool read_tag(const struct follower *follower, const struct checkpoint *checkpoint,
                     struct state_reader *reader, struct error *error)
{
    uint8_t tag[sizeof(uint64_t)];
    return state_read(reader, tag, sizeof tag, error) &&
           (load_u64(tag) == checkpoint_tag(follower, checkpoint) ||
            error_set(error, "it belongs to another state"));
}

bool saving_check_checkpoint(struct follower *follower, struct checkpoint *checkpoint,
                             struct error *error)
{
    struct buffer name = {0};
    name_checkpoint(follower, checkpoint->serial, &name);
    if (checkpoint->file == NULL)
        checkpoint->file = disk_open(follower->host->disk, buffer_string(&name), DISK_READ, error);
    struct state_reader reader = {.file = checkpoint->file};
    bool ok =
        reader.file != NULL &&
        ((read_tag(follower, checkpoint, &reader, error) && state_skip_rest(&reader, error)) ||
         error_wrap(error, "%s", buffer_string(&name)));
    state_reader_free(&reader);
    buffer_free(&name);
    return ok;
}

bool saving_rewind(struct follower *follower, struct checkpoint *checkpoint, struct error *error)
{
    driver_destroy(follower->driver); /* First, so that there are never two in memory. */
    follower->driver = NULL;
    struct state_reader reader = {.file = checkpoint->file};
    bool ok =
        read_tag(follower, checkpoint, &reader, error) && make_driver(follower, &reader, error);
    state_reader_free(&reader);
    return ok || error_wrap(error, "go back to the checkpoint");
}
