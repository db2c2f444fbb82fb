/* Gives kv-server-planted the bug that LIGHTCONE_PLANTED_BUG names. */
#include "server/core/planted.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum planted_bug planted_bug;

__attribute__((constructor)) static void choose_bug(void)
{
    static const char *const names[BUG_COUNT] = {
#define X(id, name) [BUG_##id] = (name),
        PLANTED_BUGS(X)
#undef X
    };
    const char *wanted = getenv("LIGHTCONE_PLANTED_BUG");
    for (enum planted_bug bug = BUG_NONE + 1; wanted != NULL && bug < BUG_COUNT; bug++)
        if (strcmp(wanted, names[bug]) == 0) planted_bug = bug;
    if (planted_bug != BUG_NONE) return;
    fputs("LIGHTCONE_PLANTED_BUG must name a bug of server/core/planted.h\n", stderr);
    _Exit(2);
}
