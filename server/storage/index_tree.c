/* The order of the index's entries: a B+tree of pointers to them. An inner node points to the least
 * entry under each child, so the tree holds no copy of any key. It also counts the entries under
 * each, so that a range is counted without a walk.
 *
 * Following a pointer for each comparison would miss the cache each time. So a node knows how long
 * a prefix its keys share, and keeps the next four bytes of each, its head. Only equal heads make a
 * search look at the keys. */
#include "server/storage/index_internal.h"

#define FANOUT 62

struct tree_node {
    uint16_t count, prefix_size;
    bool is_leaf;
    uint32_t heads[FANOUT];
    struct index_entry *entries[FANOUT];
    struct child {
        struct tree_node *node;
        uint64_t entry_count;
    } children[]; /* FANOUT of them, unless it is a leaf. */
};

static size_t node_size(bool is_leaf)
{
    return sizeof(struct tree_node) + (is_leaf ? 0 : FANOUT * sizeof(struct child));
}

static struct tree_node *new_node(struct index *index, bool is_leaf)
{
    struct tree_node *node = index_allocate(index, node_size(is_leaf));
    node->count = node->prefix_size = 0;
    node->is_leaf = is_leaf;
    return node;
}

static void free_node(struct index *index, struct tree_node *node)
{
    index_release(index, node, node_size(node->is_leaf));
}

/* Padding with zeroes keeps the order: a lower head means a lower key. */
static uint32_t head_of(struct bytes key, size_t prefix_size)
{
    uint32_t head = 0;
    for (size_t at = prefix_size; at < prefix_size + sizeof head; at++)
        head = head << 8 | (at < key.size ? key.data[at] : 0);
    return head;
}

static uint16_t shared_prefix_size(const struct tree_node *node)
{
    struct bytes first = index_key(node->entries[0]);
    struct bytes last = index_key(node->entries[node->count - 1]);
    uint16_t size = 0;
    while (size < first.size && size < last.size && first.data[size] == last.data[size]) size++;
    return size;
}

static void renew_heads(struct tree_node *node)
{
    for (size_t i = 0; i < node->count; i++) __builtin_prefetch(node->entries[i]->key);
    node->prefix_size = shared_prefix_size(node);
    for (size_t i = 0; i < node->count; i++)
        node->heads[i] = head_of(index_key(node->entries[i]), node->prefix_size);
}

/* A key between two others shares their prefix, so only one at an end can change it. */
static void set_entry(struct tree_node *node, size_t at, struct index_entry *entry)
{
    node->entries[at] = entry;
    if ((at == 0 || at + 1 == node->count) && shared_prefix_size(node) != node->prefix_size) {
        renew_heads(node);
    } else {
        node->heads[at] = head_of(index_key(entry), node->prefix_size);
    }
}

/* How many of the node's entries do not sort after `key`. */
static size_t count_through(const struct tree_node *node, struct bytes key)
{
    for (size_t i = 0; i < FANOUT; i += 16) __builtin_prefetch(&node->heads[i]);
    int order = bytes_compare(bytes_of(key.data, min_u64(key.size, node->prefix_size)),
                              bytes_of(node->entries[0]->key, node->prefix_size));
    if (order != 0) return order < 0 ? 0 : node->count;

    uint32_t head = head_of(key, node->prefix_size);
    size_t low = 0;
    for (size_t i = 0; i < node->count; i++) low += node->heads[i] < head;
    size_t high = low;
    while (high < node->count && node->heads[high] == head) high++;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (bytes_compare(index_key(node->entries[middle]), key) <= 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

/* Leads to the leaf where `key` belongs, and there to the first entry after it, if any. */
static void descend(const struct index *index, struct bytes key, struct index_cursor *cursor)
{
    cursor->height = 0;
    for (struct tree_node *node = index->root; node != NULL;) {
        REQUIRE(cursor->height < TREE_HEIGHT_MAX);
        size_t at = count_through(node, key);
        if (!node->is_leaf && at > 0) at--;
        cursor->path[cursor->height++] = (struct tree_step){node, at};
        node = node->is_leaf ? NULL : node->children[at].node;
    }
}

static void move_slots(struct tree_node *to, size_t to_at, const struct tree_node *from,
                       size_t from_at, size_t count)
{
    memmove(to->heads + to_at, from->heads + from_at, count * sizeof *to->heads);
    memmove(to->entries + to_at, from->entries + from_at, count * sizeof(struct index_entry *));
    if (!to->is_leaf)
        memmove(to->children + to_at, from->children + from_at, count * sizeof(struct child));
}

static void open_slot(struct tree_node *node, size_t at, struct index_entry *entry)
{
    REQUIRE(node->count < FANOUT && at <= node->count);
    move_slots(node, at + 1, node, at, node->count++ - at);
    set_entry(node, at, entry);
}

/* Of those that lie under the node's first `slot_count` slots. */
static uint64_t count_entries(const struct tree_node *node, size_t slot_count)
{
    if (node->is_leaf) return slot_count;
    uint64_t count = 0;
    for (size_t i = 0; i < slot_count; i++) count += node->children[i].entry_count;
    return count;
}

static void add_child(struct tree_node *node, size_t at, struct tree_node *child)
{
    open_slot(node, at, child->entries[0]);
    node->children[at] = (struct child){child, count_entries(child, child->count)};
}

static void close_slot(struct tree_node *node, size_t at)
{
    REQUIRE(at < node->count);
    move_slots(node, at, node, at + 1, --node->count - at);
}

/* Returns the new right part. Keys that come in order would leave equal parts half empty. */
static struct tree_node *split(struct index *index, struct tree_node *node, size_t added_at)
{
    struct tree_node *right = new_node(index, node->is_leaf);
    right->count = added_at == FANOUT - 1 ? FANOUT / 8 : FANOUT / 2;
    node->count -= right->count;
    move_slots(right, 0, node, node->count, right->count);
    renew_heads(right);
    if (shared_prefix_size(node) != node->prefix_size) renew_heads(node);
    return right;
}

static void follow_least(struct tree_node *node, size_t at)
{
    struct index_entry *least = node->children[at].node->entries[0];
    if (node->entries[at] != least) set_entry(node, at, least);
}

void tree_insert(struct index *index, struct index_entry *entry)
{
    if (index->root == NULL) {
        index->root = new_node(index, true);
        open_slot(index->root, 0, entry);
        return;
    }
    struct index_cursor cursor;
    descend(index, index_key(entry), &cursor);
    struct tree_node *right = NULL;
    for (size_t level = cursor.height; level-- > 0;) {
        struct tree_node *node = cursor.path[level].node;
        size_t at = cursor.path[level].at;
        if (node->is_leaf) {
            open_slot(node, at, entry);
        } else {
            follow_least(node, at);
            node->children[at].entry_count++;
            if (right != NULL) {
                add_child(node, ++at, right);
                node->children[at - 1].entry_count -= node->children[at].entry_count;
            }
        }
        right = node->count == FANOUT ? split(index, node, at) : NULL;
    }
    if (right == NULL) return;
    struct tree_node *root = new_node(index, false);
    add_child(root, 0, index->root);
    add_child(root, 1, right);
    index->root = root;
}

/* Joins the children at `at` and after it, unless the result would soon split again. */
static bool merge(struct index *index, struct tree_node *node, size_t at)
{
    struct tree_node *left = node->children[at].node;
    struct tree_node *right = node->children[at + 1].node;
    if (left->count + right->count > FANOUT * 3 / 4) return false;
    move_slots(left, left->count, right, 0, right->count);
    left->count += right->count;
    node->children[at].entry_count += node->children[at + 1].entry_count;
    renew_heads(left);
    free_node(index, right);
    close_slot(node, at + 1);
    return true;
}

/* After the child has lost an entry. */
static void mend_child(struct index *index, struct tree_node *node, size_t at)
{
    struct tree_node *child = node->children[at].node;
    node->children[at].entry_count--;
    if (child->count == 0) {
        free_node(index, child);
        close_slot(node, at);
        return;
    }
    follow_least(node, at);
    if (child->count >= FANOUT / 3 || (at > 0 && merge(index, node, at - 1))) return;
    if (at + 1 < node->count) merge(index, node, at);
}

void tree_remove(struct index *index, const struct index_entry *entry)
{
    struct index_cursor cursor;
    descend(index, index_key(entry), &cursor);
    REQUIRE(cursor.height > 0);
    struct tree_step leaf = cursor.path[cursor.height - 1];
    REQUIRE(leaf.at > 0 && leaf.node->entries[leaf.at - 1] == entry);
    close_slot(leaf.node, leaf.at - 1);
    for (size_t level = cursor.height - 1; level-- > 0;)
        mend_child(index, cursor.path[level].node, cursor.path[level].at);

    for (struct tree_node *root; (root = index->root) != NULL;) {
        if (root->count > (root->is_leaf ? 0 : 1)) break;
        index->root = root->count > 0 ? root->children[0].node : NULL;
        free_node(index, root);
    }
}

/* From past the end of a leaf, goes on to the start of the next. */
static struct index_entry *settle(struct index_cursor *cursor)
{
    if (cursor->height == 0) return NULL;
    struct tree_step *step = &cursor->path[cursor->height - 1];
    while (step->at == step->node->count) {
        if (step == cursor->path) {
            cursor->height = 0;
            return NULL;
        }
        (--step)->at++;
    }
    for (; !step->node->is_leaf; step++)
        step[1] = (struct tree_step){step->node->children[step->at].node, 0};
    const size_t ahead = 8;
    if (step->at + ahead < step->node->count)
        __builtin_prefetch(step->node->entries[step->at + ahead]);
    return step->node->entries[step->at];
}

struct index_entry *index_first_after(const struct index *index, struct bytes key,
                                      struct index_cursor *cursor)
{
    descend(index, key, cursor);
    return settle(cursor);
}

struct index_entry *index_next(struct index_cursor *cursor)
{
    REQUIRE(cursor->height > 0);
    cursor->path[cursor->height - 1].at++;
    return settle(cursor);
}

/* As `descend`, but it stops at `key` itself if that is there. */
static void descend_to(const struct index *index, struct bytes key, struct index_cursor *cursor)
{
    descend(index, key, cursor);
    if (cursor->height == 0) return;
    struct tree_step *leaf = &cursor->path[cursor->height - 1];
    if (leaf->at > 0 && bytes_equal(index_key(leaf->node->entries[leaf->at - 1]), key)) leaf->at--;
}

struct index_entry *index_first_from(const struct index *index, struct bytes key,
                                     struct index_cursor *cursor)
{
    descend_to(index, key, cursor);
    return settle(cursor);
}

struct index_entry *index_previous(struct index_cursor *cursor)
{
    while (cursor->height > 0 && cursor->path[cursor->height - 1].at == 0) cursor->height--;
    if (cursor->height == 0) return NULL;
    struct tree_step *step = &cursor->path[cursor->height - 1];
    for (step->at--; !step->node->is_leaf; step++, cursor->height++) {
        struct tree_node *child = step->node->children[step->at].node;
        step[1] = (struct tree_step){child, child->count - 1U};
    }
    return step->node->entries[step->at];
}

struct index_entry *index_last_before(const struct index *index, struct bytes key,
                                      struct index_cursor *cursor)
{
    if (key.size > 0 || index->root == NULL) {
        descend_to(index, key, cursor);
    } else {
        cursor->height = 1;
        cursor->path[0] = (struct tree_step){index->root, index->root->count};
    }
    return index_previous(cursor);
}

uint64_t index_count_before(const struct index *index, struct bytes key)
{
    struct index_cursor cursor;
    descend_to(index, key, &cursor);
    uint64_t count = 0;
    for (size_t i = 0; i < cursor.height; i++)
        count += count_entries(cursor.path[i].node, cursor.path[i].at);
    return count;
}
