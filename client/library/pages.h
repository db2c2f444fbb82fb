/* A range that is longer than a reply, fetched in pages at the revision of the first. */
#pragma once

#include "proto/schema/operation.h"

#define PAGES_SIZE_MAX GIB

struct pages;

/* NULL unless the request reads one range, and nothing else. */
struct pages *pages_begin(const Request *request);
void pages_free(struct pages *pages);

/* Takes a reply, and returns the request for the next page. Or it returns NULL and sets `whole`,
 * which borrows from `pages` and `reply`. */
Request *pages_take(struct pages *pages, const Reply *reply, Reply *whole);
