/* The file is never synced: if a power loss takes it, its space is free, and it is made again. */
#include "server/node/space/reserve.h"

static bool run_resize(void *owner, struct error *error)
{
    struct reserve *reserve = owner;
    if (reserve->file == NULL)
        reserve->file =
            disk_open(reserve->runtime->host->data_disk, RESERVE_FILE, DISK_CREATE, error);
    bool ok = reserve->file != NULL && disk_resize(reserve->file, reserve->wanted_size, error);
    reserve->lacks_space = !ok && error->is_out_of_space;
    if (reserve->file == NULL) return reserve->lacks_space;
    /* Growth that fails may keep every block that it found. */
    if (reserve->lacks_space)
        ok = disk_resize(reserve->file, min_u64(reserve->size, reserve->wanted_size), error) ||
             error->is_out_of_space;
    reserve->new_size = disk_allocated(reserve->file);
    return ok;
}

static void finish_resize(void *owner)
{
    struct reserve *reserve = owner;
    const struct runtime *runtime = reserve->runtime;
    reserve->size = reserve->new_size;
    reserve->was_refused = reserve->lacks_space;
    if (reserve->size < reserve->wanted_size)
        reserve->grows_at_ms = runtime_now_ms(runtime) + runtime_elections_ms(runtime, 1);
}

void reserve_open(struct reserve *reserve, struct runtime *runtime)
{
    *reserve = (struct reserve){
        .runtime = runtime,
        .job = {.run = run_resize, .finish = finish_resize, .owner = reserve, .work = WORK_RESERVE},
    };
    struct error absent;
    reserve->file = disk_open(runtime->host->data_disk, RESERVE_FILE, DISK_UPDATE, &absent);
    if (reserve->file != NULL) reserve->size = disk_allocated(reserve->file);
}

void reserve_close(struct reserve *reserve)
{
    disk_close(reserve->file);
}

void reserve_resize(struct reserve *reserve, uint64_t size)
{
    if (size == reserve->size) reserve->was_refused = false;
    if (size == reserve->size ||
        (size > reserve->size && runtime_now_ms(reserve->runtime) < reserve->grows_at_ms))
        return;
    reserve->wanted_size = size;
    runtime_start_job(reserve->runtime, WORKER_ARCHIVE, &reserve->job);
}

bool reserve_resize_now(struct reserve *reserve, uint64_t size, struct error *error)
{
    REQUIRE(!reserve->job.is_out);
    reserve->wanted_size = size;
    if (!run_resize(reserve, error)) return false;
    finish_resize(reserve);
    return true;
}
