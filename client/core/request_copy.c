/* One walk serves both to measure and to copy: with no storage it only counts. */
#include "client/core/request_copy.h"

struct copier {
    uint8_t *storage;
    size_t size;
};

/* Returns the copy, or while measuring the original. */
static void *take(struct copier *copier, void *original, size_t size)
{
    if (original == NULL) return NULL;
    size_t at = copier->size;
    copier->size += (size + 7) & ~(size_t)7;
    return copier->storage != NULL ? memcpy(copier->storage + at, original, size) : original;
}

/* While measuring, the original is only read. */
#define TAKE(copier, pointer, size)                                                                \
    do {                                                                                           \
        void *taken = take(copier, pointer, size);                                                 \
        if ((copier)->storage != NULL) (pointer) = taken;                                          \
    } while (0)

static void take_bytes(struct copier *copier, ProtobufCBinaryData *field)
{
    TAKE(copier, field->data, field->len);
}

static void take_step(struct copier *copier, Step *step)
{
    take_bytes(copier, &step->key);
    take_bytes(copier, &step->range_end);
    take_bytes(copier, &step->value);
    TAKE(copier, step->options, sizeof(RangeOptions));
    TAKE(copier, step->compares, step->n_compares * sizeof(Compare *));
    for (size_t i = 0; i < step->n_compares; i++) {
        TAKE(copier, step->compares[i], sizeof(Compare));
        take_bytes(copier, &step->compares[i]->key);
        take_bytes(copier, &step->compares[i]->range_end);
        take_bytes(copier, &step->compares[i]->value);
    }
}

static void take_import(struct copier *copier, Import *import)
{
    TAKE(copier, import->keys, import->n_keys * sizeof(KeyValue *));
    for (size_t i = 0; i < import->n_keys; i++) {
        TAKE(copier, import->keys[i], sizeof(KeyValue));
        take_bytes(copier, &import->keys[i]->key);
        take_bytes(copier, &import->keys[i]->value);
    }
    TAKE(copier, import->leases, import->n_leases * sizeof(Lease *));
    for (size_t i = 0; i < import->n_leases; i++) TAKE(copier, import->leases[i], sizeof(Lease));
}

static void take_request(struct copier *copier, Request *request)
{
    take_bytes(copier, &request->key);
    take_bytes(copier, &request->value);
    take_bytes(copier, &request->expected_value);
    take_bytes(copier, &request->after);
    TAKE(copier, request->items, request->n_items * sizeof(Item *));
    for (size_t i = 0; i < request->n_items; i++) {
        TAKE(copier, request->items[i], sizeof(Item));
        take_bytes(copier, &request->items[i]->key);
        take_bytes(copier, &request->items[i]->value);
    }
    TAKE(copier, request->steps, request->n_steps * sizeof(Step *));
    for (size_t i = 0; i < request->n_steps; i++) {
        TAKE(copier, request->steps[i], sizeof(Step));
        take_step(copier, request->steps[i]);
    }
    TAKE(copier, request->lease, sizeof(Lease));
    TAKE(copier, request->watch, sizeof(Watch));
    if (request->watch != NULL) take_bytes(copier, &request->watch->range_end);
    TAKE(copier, request->import, sizeof(Import));
    if (request->import != NULL) take_import(copier, request->import);
}

size_t request_copy_size(const Request *request)
{
    struct copier copier = {0};
    take_request(&copier, (Request *)request);
    return copier.size;
}

void request_copy(Request *copy, const Request *request, void *storage)
{
    *copy = *request;
    take_request(&(struct copier){storage, 0}, copy);
}
