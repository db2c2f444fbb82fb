/* For a program whose one timeout covers several calls. */
#pragma once

#include "client/include/lightcone.h"

#include <stdbool.h>

/* The timeout starts with the next blocking call, and is shared by the later ones and by closing.
 */
void handle_share_timeout(struct lightcone *client);

/* Whether a shared timeout has run out. A call that is made all the same gets a millisecond. */
bool handle_is_out_of_time(const struct lightcone *client);
