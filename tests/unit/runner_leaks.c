/* Criterion's runner leaks when tests with timeouts overlap. A suppression would hide the tests'
 * own leaks too, as Criterion is on every stack, so leaks are checked only in its worker processes.
 */
#include <errno.h>
#include <string.h>

__attribute__((visibility("default"))) int __lsan_is_turned_off(void)
{
    return strcmp(program_invocation_short_name, "boxfort-worker") != 0;
}
