/* Where the streaming verifier keeps Raft's keys. */
#pragma once

#include "tracer/audit/check/model/key_list.h"
#include "tracer/audit/check/model/key_table.h"
#include "tracer/audit/check/model/keyspace.h"

struct proof_keys {
    struct key_store store;
    struct timeline timeline;
    struct key_table table;
    struct key_list names; /* Includes all that are present. */
    size_t present_count;

    /* The key that was last looked up. */
    struct key_entry *held;
    struct bytes held_text;
    bool was_present;
};

void proof_keys_init(struct proof_keys *keys, bool is_mid_life);

/* After each operation, while its keys are still valid. Fails if too many keys must be kept. */
bool proof_keys_settle(struct proof_keys *keys);

/* Forgets every key, and frees the memory. */
void proof_keys_clear(struct proof_keys *keys);
void proof_keys_free(struct proof_keys *keys);
