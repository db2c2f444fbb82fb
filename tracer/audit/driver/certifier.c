#include "tracer/audit/driver/certifier.h"

#include "proto/support/cursor.h"
#include "proto/support/random.h"
#include "tracer/audit/check/certificate/sorter.h"
#include "tracer/audit/report/certificate.h"

/* As the sorter carries it. */
struct line {
    struct operation_name name;
    uint64_t answer; /* A hash of the sequence and the event that answered. */
};

void certifier_place(struct certifier *certifier, const struct placement *placement)
{
    uint64_t event = mix_u64(placement->answered.counter) + placement->answered.replica;
    struct line line = {{placement->client, placement->sequence, placement->own_position},
                        mix_u64(event) + placement->sequence};
    if (placement->is_withdrawn) {
        certifier->has_too_many |= certifier->withdrawn.count == WITHDRAWALS_MAX;
        if (!certifier->has_too_many)
            id_map_put(&certifier->withdrawn, line.name.client, line.answer, certifier);
        return;
    }
    struct digest key = {0};
    if (store_has_registers(placement->store)) key = digest_of(placement->key);
    struct sort_key order = {{(uint64_t)placement->store << 56 | key.high >> 24, key.low,
                              placement->position, placement->is_read}};
    if (certifier->sorter == NULL)
        certifier->sorter = sorter_create(SORTER_RUN_LENGTH, SORTER_FAN_IN);
    sorter_add(certifier->sorter, order, bytes_of(&line, sizeof line));
}

enum level certifier_level(const struct findings *findings)
{
    return findings->whole.object_count == 1 ? LEVEL_R3_WHOLE : LEVEL_R3;
}

bool certifier_write(struct certifier *certifier, struct output *output,
                     const struct history *history, const struct findings *findings,
                     struct error *error)
{
    if (certifier->has_too_many)
        return error_set(error,
                         "more than %d reads were answered twice, which is too many for a "
                         "certificate in bounded memory: use --checker in-memory",
                         WITHDRAWALS_MAX);
    certificate_write_header(output, history, findings, certifier_level(findings));
    struct sort_key order;
    struct bytes payload;
    while (certifier->sorter != NULL && sorter_next(certifier->sorter, &order, &payload)) {
        struct line line = {0};
        bytes_copy_to(&line, payload);
        if (id_map_get(&certifier->withdrawn, line.name.client, line.answer) == NULL)
            certificate_write_name(output, line.name);
    }
    return certifier->sorter == NULL || sorter_check(certifier->sorter, error);
}

void certifier_free(struct certifier *certifier)
{
    sorter_destroy(certifier->sorter);
    id_map_free(&certifier->withdrawn);
}
