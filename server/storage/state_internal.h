#pragma once

#include "server/storage/history.h"
#include "server/storage/intake.h"

struct staging {
    struct state *state;
    struct state_table *tables[TABLE_COUNT]; /* NULL where nothing is staged. */
    struct intake intake;
};

/* state.c */
void state_measure(struct state *state);

/* revisions.c */
void state_init_revisions(struct state *state);
/* After the raft store's table has got its marks from elsewhere. */
void state_publish_revisions(struct state *state);

/* leftovers.c */
void leftovers_add_table(struct leftovers *leftovers, struct state_table *table);
void leftovers_add_arena(struct leftovers *leftovers, struct arena arena);
/* Takes its memory, and leaves it empty. */
void leftovers_add_index(struct leftovers *leftovers, struct index *index);
/* Removes no file. */
void leftovers_free(struct leftovers *leftovers, struct database *database);

/* dump.c */
/* Before a key changes. `entry` is NULL if it is new. Returns whether a dump needs its record. */
bool dumps_note_change(struct state *state, unsigned table, struct bytes key, uint64_t hash,
                       const struct index_entry *entry, bool is_erased);
struct history_hold dumps_hold_history(const struct state *state);
bool dumps_need_file(const struct state *state, const struct state_file *file);
bool dumps_need_table(const struct state *state, const struct state_table *table);

/* migration.c */
bool migrate(struct state *state, enum state_mode mode, bool *is_format_2, struct error *error);

/* staging.c */
/* Puts a cell in a table that no manifest lists yet, and flushes that as it fills. */
bool state_fill(struct state *state, struct state_table *table, struct bytes key,
                const struct cell *cell, struct error *error);
