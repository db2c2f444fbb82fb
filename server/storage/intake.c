#include "server/storage/intake.h"

#include "server/core/lease_row.h"
#include "server/storage/history.h"

static struct index_entry *find(const struct intake *intake, unsigned table, struct bytes key)
{
    const struct index *index = &intake->tables[table]->index;
    return index_find(index, key, index_hash(index, key));
}

static bool read_key(const struct intake *intake, const struct index_entry *entry,
                     struct cell *cell)
{
    return history_read(entry_place(entry), index_key(entry), false, intake->database, cell,
                        &(struct error){0});
}

/* What a change of the compaction revision replaced is not in a dump. */
static bool follows_from(const struct intake *intake, const struct cell *previous,
                         const struct cell *cell)
{
    if (previous->version == 0)
        return cell->change_count == 1 || cell->mod_revision == intake->marks.compacted;
    return cell->deleted || (cell->change_count == previous->change_count + 1 &&
                             cell->create_revision == previous->create_revision);
}

static bool admits_key(struct intake *intake, struct bytes key, const struct cell *cell)
{
    if ((cell->mod_revision != 0) != (intake->marks.current != 0)) return false;
    if (cell->mod_revision == 0) return true;
    bool is_change = cell->mod_revision >= first_kept_revision(&intake->marks);
    if (is_change) {
        if (!revision_marks_admit(&intake->marks, intake->last_revision, cell->mod_revision))
            return false;
        intake->last_revision = cell->mod_revision;
    }
    if (cell->deleted ? !is_change : cell->version == 0) return false;
    if (intake->tables == NULL) return true;

    const struct state_table *table = intake->tables[TABLE_RAFT];
    const struct index_entry *entry = history_find(table, key, index_hash(&table->index, key));
    struct cell previous = {0};
    if (entry != NULL && entry->block != NULL && !read_key(intake, entry, &previous)) return false;
    intake->leased_count += cell->lease != 0;
    intake->leased_count -= previous.lease != 0;
    return is_change ? follows_from(intake, &previous, cell) : entry == NULL;
}

/* The keys and the leases have come before it. A key's own lease has no other key. */
static bool admits_member(struct intake *intake, int64_t id, struct bytes key)
{
    struct row_key row;
    const struct index_entry *entry = find(intake, TABLE_RAFT, key);
    struct cell cell;
    if (find(intake, TABLE_LEASES, make_row_key(&row, ROW_LEASE, id, (struct bytes){0})) == NULL ||
        entry == NULL || !read_key(intake, entry, &cell) || cell.lease != id ||
        (id < 0 && id <= intake->last_member_of && intake->last_member_of != 0))
        return false;
    intake->last_member_of = id;
    intake->leased_count--;
    return true;
}

static bool admits_lease_row(struct intake *intake, struct bytes row, const struct cell *cell,
                             uint64_t applied)
{
    bool is_lease = is_row_of(row, ROW_LEASE) && row.size == LEASE_KEY_PREFIX_SIZE;
    if (intake->marks.current == 0 || cell->deleted || !(is_lease || is_row_of(row, ROW_MEMBER)) ||
        id_of_row(row) == 0 || (is_lease && cell->version > applied))
        return false;
    if (intake->tables == NULL) return true;
    struct bytes key = bytes_of(row.data + LEASE_KEY_PREFIX_SIZE, row.size - LEASE_KEY_PREFIX_SIZE);
    return find(intake, TABLE_LEASES, row) == NULL &&
           (is_lease || admits_member(intake, id_of_row(row), key));
}

bool intake_admits(struct intake *intake, const struct dumped_cell *next, uint64_t applied)
{
    bool is_first = !intake->has_cells;
    intake->has_cells = true;
    if (dumped_cell_is_marks(next)) {
        intake->marks = next->marks;
        if (is_first && intake->tables != NULL)
            intake->tables[TABLE_RAFT]->history.marks = next->marks;
        return is_first;
    }
    if (next->table == TABLE_RAFT)
        return intake->last_member_of == 0 && admits_key(intake, next->key, &next->cell);
    return next->table != TABLE_LEASES || admits_lease_row(intake, next->key, &next->cell, applied);
}

bool intake_is_whole(const struct intake *intake)
{
    return intake->leased_count == 0 &&
           revision_marks_end_at(&intake->marks, intake->last_revision);
}
