/* The two halves of `lightcone_close`, for a program that would rather exit than wait. */
#pragma once

#include "client/include/lightcone.h"

/* Returns false if `handle_free` would have to wait for a name lookup. */
bool handle_hang_up(struct lightcone *client);
void handle_free(struct lightcone *client);
