/* A lease's id as people see it: in hexadecimal, as etcdctl has it. */
#pragma once

#include "proto/support/error.h"

struct lease_id {
    char text[sizeof "-8000000000000000"];
};

struct lease_id lease_id_format(int64_t lease);

/* Takes what a grant may give, and 0. */
bool lease_id_parse(struct bytes text, int64_t *lease, struct error *error);
