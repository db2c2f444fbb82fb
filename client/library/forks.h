/* Tells a child of a fork from its parent, without a system call. */
#pragma once

#include <stdint.h>

/* Call once before the fork. The number is higher in a child than in its parent. */
void forks_watch(void);
uint64_t forks_generation(void);
