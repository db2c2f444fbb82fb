/* What the files of the view share. */
#pragma once

#include "server/front/redis/view/steps.h"
#include "server/front/redis/view/view.h"

/* view.c. Counts memory against the view's limit. */
void view_charge(struct view *view, size_t size);
void view_learn(struct view *view, struct view_key *key, const KeyValue *found);

/* listing.c */
void listing_fetch(const struct listing *listing, struct steps *steps);
void listing_take(struct view *view, const StepResult *page);
void listing_free(struct listing *listing);
