/* Keeps new descriptors off the numbers 0 to 2, in a process that has closed those.
 *
 * libuv aborts when it closes one of them, and whatever the host printed would go into our socket.
 * So those that are free are occupied while libuv opens its own, and are then freed again. */
#pragma once

/* These enclose calls that open descriptors and do not block. They do not nest. */
void descriptors_reserve_standard(void);
void descriptors_release_standard(void);
