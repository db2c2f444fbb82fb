#include "server/daemon/new_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define DESCRIPTORS "/proc/self/fd"

static bool report_existing(const struct new_file *file, struct error *error)
{
    return error_set(error, "%s exists, and is left as it is: give another name", file->path);
}

/* A file without a name leaves nothing behind, however the process ends. */
static int create_draft(struct new_file *file)
{
    int fd = access(DESCRIPTORS, F_OK) == 0
                 ? openat(file->directory, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600)
                 : -1;
    if (fd >= 0) return fd;
    snprintf(file->draft, sizeof file->draft, "%s.unfinished.XXXXXX", file->path);
    fd = mkostemp(file->draft, O_CLOEXEC);
    if (fd < 0) file->draft[0] = '\0';
    return fd;
}

bool new_file_open(struct new_file *file, const char *path, struct error *error)
{
    *file = (struct new_file){.path = path, .directory = -1};
    struct stat status;
    if (lstat(path, &status) == 0) return report_existing(file, error);
    if (errno != ENOENT) return error_from_errno(error, "create %s", path);
    char *copy = copy_string(path);
    file->directory = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int fd = file->directory >= 0 ? create_draft(file) : -1;
    if (fd < 0) error_from_errno(error, "create %s", path);
    free(copy);
    if (fd < 0) return false;
    file->stream = fdopen(fd, "w");
    if (file->stream == NULL) out_of_memory();
    return true;
}

bool new_file_append(void *file, struct bytes bytes, struct error *error)
{
    const struct new_file *to = file;
    return fwrite(bytes.data, 1, bytes.size, to->stream) == bytes.size ||
           error_from_errno(error, "write %s", to->path);
}

static bool give_name(const struct new_file *file)
{
    if (file->draft[0] != '\0') /* Some file systems lack the one call, and some the other. */
        return renameat2(AT_FDCWD, file->draft, AT_FDCWD, file->path, RENAME_NOREPLACE) == 0 ||
               (errno == EINVAL && link(file->draft, file->path) == 0);
    char source[sizeof DESCRIPTORS "/2147483647"];
    snprintf(source, sizeof source, DESCRIPTORS "/%d", fileno(file->stream));
    return linkat(AT_FDCWD, source, AT_FDCWD, file->path, AT_SYMLINK_FOLLOW) == 0;
}

bool new_file_publish(struct new_file *file, struct error *error)
{
    if (fflush(file->stream) != 0 || fsync(fileno(file->stream)) != 0)
        return error_from_errno(error, "write %s", file->path);
    if (!give_name(file))
        return errno == EEXIST ? report_existing(file, error)
                               : error_from_errno(error, "create %s", file->path);
    return fsync(file->directory) == 0 ||
           error_from_errno(error, "sync the directory of %s", file->path);
}

void new_file_close(struct new_file *file)
{
    if (file->stream != NULL) fclose(file->stream);
    if (file->draft[0] != '\0') unlink(file->draft);
    if (file->directory >= 0) close(file->directory);
}
