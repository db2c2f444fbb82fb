/* What a part of an import must satisfy. Its keys have numbers that a history could have given. */
#include "proto/schema/validation_internal.h"

static bool check_imported_key(const KeyValue *key, uint64_t revision, struct error *error)
{
    if (key->base.n_unknown_fields > 0) return refuse_unknown(error);
    if (!check_key(key->key.len, error) || !check_value(key->value.len, error)) return false;
    if (key->change_count == 0) return true;
    if (key->lease < 0) return error_set(error, "an imported lease must have a positive id");
    /* Revision 1 is the empty store, which clients may have seen. */
    bool is_possible = revision > 1 && key->create_revision >= 1 &&
                       key->create_revision <= key->mod_revision && key->mod_revision <= revision &&
                       key->change_count <= IMPORT_REVISION_MAX;
    return is_possible || error_set(error, "an imported key has revisions that cannot be");
}

static bool check_imported_keys(const Import *import, uint64_t revision, struct error *error)
{
    size_t total = 0;
    for (size_t i = 0; i < import->n_keys; i++) {
        const KeyValue *key = import->keys[i];
        if (!check_imported_key(key, revision, error)) return false;
        if (i > 0 &&
            bytes_compare(bytes_of_field(import->keys[i - 1]->key), bytes_of_field(key->key)) >= 0)
            return error_set(error, "the keys of an import must ascend");
        total += key->key.len + key->value.len;
    }
    return total <= ITEMS_SIZE_MAX ||
           error_set(error, "one operation may hold at most %zu bytes, and this one has %zu",
                     ITEMS_SIZE_MAX, total);
}

static bool check_imported_leases(const Import *import, struct error *error)
{
    for (size_t i = 0; i < import->n_leases; i++) {
        const Lease *lease = import->leases[i];
        if (lease->base.n_unknown_fields > 0) return refuse_unknown(error);
        if (lease->id <= (i > 0 ? import->leases[i - 1]->id : 0))
            return error_set(error, "the leases of an import must have positive ids that ascend");
        if (!check_ttl(lease->ttl_ms, error)) return false;
    }
    return true;
}

bool check_import(const Request *request, struct error *error)
{
    const Import *import = request->import;
    if (import == NULL) return error_set(error, "an import is made by kv-cli import");
    if (import->base.n_unknown_fields > 0) return refuse_unknown(error);
    if (request->revision < 1 || request->revision > IMPORT_REVISION_MAX)
        return error_set(error, "an import's revision must be 1 to 2^55");
    if ((import->n_keys > 0 && import->n_leases > 0) ||
        import->n_keys + import->n_leases > ITEMS_MAX)
        return error_set(error, "a part of an import has up to %d keys, or as many leases",
                         ITEMS_MAX);
    return check_imported_keys(import, request->revision, error) &&
           check_imported_leases(import, error);
}
