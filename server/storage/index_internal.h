#pragma once

#include "server/storage/index.h"

/* index.c */
void *index_allocate(struct index *index, size_t size);
void index_release(struct index *index, void *memory, size_t size);

/* index_tree.c */
void tree_insert(struct index *index, struct index_entry *entry);
void tree_remove(struct index *index, const struct index_entry *entry);
