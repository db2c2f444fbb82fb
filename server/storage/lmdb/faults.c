/* LMDB trusts its file. Where that is damaged or cut short it follows a wild pointer, divides by
 * zero or fails an assertion, and a read past the file's end is a bus error. Each is worth a plain
 * message. Any other crash is a bug of ours or a lack of memory, and must not send the operator off
 * to replace sound data.
 *
 * So a fault counts as damage only if the processor raises it while LMDB reads a file, or at an
 * address that LMDB gave us to read. An abort never does. */
#include "server/storage/identity.h"
#include "server/storage/lmdb/internal.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static const int fault_signals[] = {SIGBUS, SIGSEGV, SIGFPE};
static struct sigaction usual_actions[COUNT_OF(fault_signals)];
static const char *program_name; /* NULL unless faults are reported. */

static _Thread_local const char *volatile path_being_read;

/* LMDB does not tell where its map is. But the map is in one piece, so all that lies between the
 * values that it returned belongs to it. The signal handler walks the list of these, so they are
 * used again and never freed. */
struct mapping {
    struct mapping *next;
    _Atomic(const char *) path; /* NULL while it is free. */
    _Atomic uintptr_t start, end;
};

static _Atomic(struct mapping *) mappings;

void lmdb_enter(const char *path)
{
    REQUIRE(path_being_read == NULL);
    path_being_read = path;
}

void lmdb_leave(void)
{
    path_being_read = NULL;
}

struct mapping *mapping_open(const char *path)
{
    for (struct mapping *mapping = mappings; mapping != NULL; mapping = mapping->next) {
        const char *none = NULL;
        if (atomic_compare_exchange_strong(&mapping->path, &none, path)) return mapping;
    }
    struct mapping *mapping = allocate_zeroed(1, sizeof *mapping);
    mapping->path = path;
    mapping->next = mappings;
    while (!atomic_compare_exchange_weak(&mappings, &mapping->next, mapping)) continue;
    return mapping;
}

void mapping_note(struct mapping *mapping, MDB_val val)
{
    uintptr_t start = (uintptr_t)val.mv_data;
    if (mapping->end == 0 || start < mapping->start) mapping->start = start;
    if (start + val.mv_size > mapping->end) mapping->end = start + val.mv_size;
}

void mapping_close(struct mapping *mapping)
{
    if (mapping == NULL) return;
    mapping->end = 0;
    mapping->path = NULL;
}

static const char *path_mapped_at(uintptr_t address)
{
    for (struct mapping *mapping = mappings; mapping != NULL; mapping = mapping->next) {
        if (address < mapping->end && address >= mapping->start) return mapping->path;
    }
    return NULL;
}

static _Noreturn void exit_for_damage(const char *path)
{
    const char *const parts[] = {program_name, ": ", path,
                                 " is damaged or cut short. " DAMAGE_ADVICE "\n"};
    char report[PATH_MAX + ERROR_MESSAGE_MAX];
    size_t size = 0;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        for (const char *at = parts[i]; *at != '\0' && size + 1 < sizeof report; at++)
            report[size++] = *at;
    }
    report[size] = '\0';
    write_last_words(report);
    _exit(1);
}

void lmdb_on_assertion(MDB_env *env, const char *message)
{
    (void)env;
    (void)message;
    if (program_name != NULL && path_being_read != NULL) exit_for_damage(path_being_read);
}

static void handle_fault(int signal_number, siginfo_t *info, void *context)
{
    (void)context;
    bool was_sent = info->si_code <= 0;
    const char *path = was_sent ? NULL : path_mapped_at((uintptr_t)info->si_addr);
    if (!was_sent && path == NULL) path = path_being_read;
    if (path != NULL) exit_for_damage(path);
    for (size_t i = 0; i < COUNT_OF(fault_signals); i++)
        sigaction(fault_signals[i], &usual_actions[i], NULL);
    /* A fault comes again on return, and takes its usual course. A sent signal does not. */
    if (was_sent) raise(signal_number);
}

void lmdb_database_report_faults(const char *program)
{
    if (program_name != NULL) return; /* The usual action must not become this handler. */
    program_name = program;
    struct sigaction action = {.sa_sigaction = handle_fault, .sa_flags = SA_SIGINFO};
    for (size_t i = 0; i < COUNT_OF(fault_signals); i++)
        sigaction(fault_signals[i], &action, &usual_actions[i]);
}
