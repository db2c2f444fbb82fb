#include "server/core/machine/range_tree.h"

// NOLINTBEGIN(misc-no-recursion): random priorities keep the depth logarithmic.

static bool reaches_beyond(struct key_range a, struct key_range b)
{
    if (a.is_one_key) return key_range_ends_before(b, a.first);
    if (!b.is_one_key && b.end.size == 0) return false;
    return !key_range_ends_before(a, b.is_one_key ? b.first : b.end);
}

static struct range_node *refresh(struct range_node *node)
{
    node->furthest = node;
    for (size_t side = 0; side < 2; side++) {
        const struct range_node *child = node->children[side];
        if (child != NULL && reaches_beyond(child->furthest->range, node->furthest->range))
            node->furthest = child->furthest;
    }
    return node;
}

static size_t side_for(const struct range_node *node, const struct range_node *parent)
{
    int order = bytes_compare(node->range.first, parent->range.first);
    return order != 0 ? order > 0 : node->number > parent->number;
}

struct range_node *range_tree_add(struct range_node *root, struct range_node *node)
{
    if (root == NULL) {
        node->children[0] = node->children[1] = NULL;
        return refresh(node);
    }
    size_t side = side_for(node, root);
    struct range_node *child = root->children[side] = range_tree_add(root->children[side], node);
    if (child->priority <= root->priority) return refresh(root);
    root->children[side] = child->children[!side];
    child->children[!side] = refresh(root);
    return refresh(child);
}

static struct range_node *join(struct range_node *low, struct range_node *high)
{
    if (low == NULL || high == NULL) return low != NULL ? low : high;
    if (low->priority > high->priority) {
        low->children[1] = join(low->children[1], high);
        return refresh(low);
    }
    high->children[0] = join(low, high->children[0]);
    return refresh(high);
}

struct range_node *range_tree_remove(struct range_node *root, struct range_node *node)
{
    REQUIRE(root != NULL);
    if (root == node) return join(node->children[0], node->children[1]);
    size_t side = side_for(node, root);
    root->children[side] = range_tree_remove(root->children[side], node);
    return refresh(root);
}

void range_tree_find(struct range_node *root, struct bytes key, range_visitor *visit, void *context)
{
    while (root != NULL && !key_range_ends_before(root->furthest->range, key)) {
        range_tree_find(root->children[0], key, visit, context);
        if (bytes_compare(root->range.first, key) > 0) return;
        if (!key_range_ends_before(root->range, key)) visit(context, root);
        root = root->children[1];
    }
}

// NOLINTEND(misc-no-recursion)
