/* For a program whose one timeout covers several calls. */
#pragma once

#include "client/include/lightcone.h"

/* The timeout starts with the next blocking call, and is shared by the later ones and by closing.
 */
void handle_share_timeout(struct lightcone *client);
