/* A file that gets its name only once it is whole and synced, and never in place of another. */
#pragma once

#include "proto/support/error.h"

#include <limits.h>
#include <stdio.h>

struct new_file {
    const char *path;
    FILE *stream;
    int directory;
    char draft[PATH_MAX]; /* Empty if the file system can hold a file without a name. */
};

/* Borrows `path`. Call `new_file_close` either way. */
bool new_file_open(struct new_file *file, const char *path, struct error *error);

/* Takes a `struct new_file`. */
bool new_file_append(void *file, struct bytes bytes, struct error *error);
bool new_file_publish(struct new_file *file, struct error *error);

/* One that was not published is gone. */
void new_file_close(struct new_file *file);
