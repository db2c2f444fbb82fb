/* LMDB trusts its file. Where that is damaged or cut short it follows a wild pointer, divides by
 * zero or aborts, and a read past the file's end is a bus error. Such a signal is worth a plain
 * message. Any other is a bug of ours or a lack of memory, and must not send the operator off to
 * replace sound data.
 *
 * So a fault counts as damage only if it is raised inside a call to LMDB, or at an address that
 * LMDB gave us to read. */
#include "server/storage/identity.h"
#include "server/storage/lmdb/internal.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static const int fault_signals[] = {SIGBUS, SIGSEGV, SIGFPE, SIGABRT};
static struct sigaction usual_actions[COUNT_OF(fault_signals)];
static char damage_report[PATH_MAX + ERROR_MESSAGE_MAX];

static _Thread_local volatile sig_atomic_t is_inside_lmdb;

/* LMDB does not tell where its map is. But the map is in one piece, so all that lies between the
 * keys and values that this thread was given belongs to it. */
static _Thread_local volatile uintptr_t mapped_start, mapped_end;

void lmdb_enter(void)
{
    REQUIRE(!is_inside_lmdb);
    is_inside_lmdb = true;
}

void lmdb_leave(void)
{
    is_inside_lmdb = false;
}

void lmdb_note_mapped(MDB_val val)
{
    uintptr_t start = (uintptr_t)val.mv_data;
    if (mapped_end == 0 || start < mapped_start) mapped_start = start;
    if (start + val.mv_size > mapped_end) mapped_end = start + val.mv_size;
}

void lmdb_forget_mapped(void)
{
    mapped_start = mapped_end = 0;
}

static bool is_from_database(int signal_number, const siginfo_t *info)
{
    if (info->si_code <= 0) /* Sent, and not raised by the processor. Only abort() is LMDB's. */
        return signal_number == SIGABRT && info->si_pid == getpid() && is_inside_lmdb;
    uintptr_t address = (uintptr_t)info->si_addr;
    return is_inside_lmdb || (address >= mapped_start && address < mapped_end);
}

static void handle_fault(int signal_number, siginfo_t *info, void *context)
{
    (void)context;
    if (is_from_database(signal_number, info)) {
        write_last_words(damage_report);
        _exit(1);
    }
    for (size_t i = 0; i < COUNT_OF(fault_signals); i++)
        sigaction(fault_signals[i], &usual_actions[i], NULL);
    /* A fault comes again on return, and takes its usual course. A sent signal does not. */
    if (info->si_code <= 0) raise(signal_number);
}

void lmdb_database_report_faults(const char *program, const char *directory)
{
    REQUIRE(damage_report[0] == '\0'); /* Or the usual action would be this handler. */
    snprintf(damage_report, sizeof damage_report,
             "%s: %s/" DATABASE_FILE " is damaged or cut short. " DAMAGE_ADVICE "\n", program,
             directory);
    struct sigaction action = {.sa_sigaction = handle_fault, .sa_flags = SA_SIGINFO};
    for (size_t i = 0; i < COUNT_OF(fault_signals); i++)
        sigaction(fault_signals[i], &action, &usual_actions[i]);
}
