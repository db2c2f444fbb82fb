/* An interval tree of key ranges: a treap ordered by their first keys, in which each node knows the
 * range below it that reaches furthest. */
#pragma once

#include "proto/schema/key_range.h"

/* Its owner embeds it, sets the first three members, and keeps the range's bytes. */
struct range_node {
    struct key_range range;
    uint64_t number;   /* Unique. It orders the ranges that begin at one key. */
    uint64_t priority; /* Random. */

    struct range_node *children[2];
    const struct range_node *furthest;
};

/* Each returns the new root. An empty tree is NULL. */
struct range_node *range_tree_add(struct range_node *root, struct range_node *node);
struct range_node *range_tree_remove(struct range_node *root, struct range_node *node);

/* Visits the ranges that have the key. The visitor must not change the tree. */
typedef void range_visitor(void *context, struct range_node *node);
void range_tree_find(struct range_node *root, struct bytes key, range_visitor *visit,
                     void *context);
