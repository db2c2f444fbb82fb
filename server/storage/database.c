#include "server/storage/database.h"

#include "server/storage/identity.h"

bool database_report_damage(const struct database *database, const char *name, const char *how,
                            struct error *error)
{
    return error_set(error, "%s/%s is damaged: %s. " DAMAGE_ADVICE, database->disk->path, name,
                     how);
}

bool database_report_newer(const struct database *database, const char *name, struct error *error)
{
    return error_set(error, "%s/%s holds data that is newer than Lightcone %s reads: upgrade it",
                     database->disk->path, name, LIGHTCONE_VERSION);
}
