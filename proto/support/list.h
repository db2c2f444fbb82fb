/* A circular, doubly linked list whose links live inside its members. */
#pragma once

#include "proto/support/base.h"

struct list {
    struct list *next, *previous;
};

/* The body may remove `link`, but no other member. */
#define LIST_FOR_EACH(link, head)                                                                  \
    for (struct list * (link) = (head)->next, *link##_after = (link)->next; (link) != (head);      \
         (link) = link##_after, link##_after = (link)->next)

/* For a head, and for a link that is in no list. */
static inline void list_init(struct list *list)
{
    list->next = list->previous = list;
}

static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *head, struct list *link)
{
    link->previous = head->previous;
    link->next = head;
    head->previous->next = link;
    head->previous = link;
}

static inline void list_remove(struct list *link)
{
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}
