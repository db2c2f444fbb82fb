/* A set of keys, all known beforehand, that can be walked in bytewise order. */
#pragma once

#include "tracer/audit/input/names.h"

struct key_order;

/* Starts empty, and borrows `keys`. */
struct key_order *key_order_create(const struct names *keys);
void key_order_set(struct key_order *order, uint32_t key, bool is_member);

/* The first member that starts with `prefix` and sorts after `after`, or UINT32_MAX. */
uint32_t key_order_next(const struct key_order *order, struct bytes prefix, struct bytes after);
void key_order_destroy(struct key_order *order);
