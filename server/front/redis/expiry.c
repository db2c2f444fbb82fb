/* The commands about expiry. A key that expires has a lease of its own, whose time to live counts
 * from the write. A moment is turned into such a time by this replica's wall clock. */
#include "proto/support/text.h"
#include "server/front/redis/internal.h"

static const struct time_unit {
    const char *option, *command;
    int64_t milliseconds;
    bool is_moment;
} units[] = {
    {"ex", "expire", 1000, false},
    {"px", "pexpire", 1, false},
    {"exat", "expireat", 1000, true},
    {"pxat", "pexpireat", 1, true},
};

/* One too long for a lease, which is 285 years, is cut to that. 0 if the time has passed. False
 * after an error. */
static bool take_time(struct call *call, struct bytes word, const struct time_unit *unit,
                      int64_t least, uint64_t *ttl_ms)
{
    int64_t now_ms = (int64_t)(node_wall_us(call->client->front->node) / 1000);
    int64_t time;
    if (!text_parse_i64(word, &time)) {
        resp_put_error(&call->writer, NOT_AN_INTEGER);
        return false;
    }
    if (time < least || __builtin_mul_overflow(time, unit->milliseconds, &time) ||
        __builtin_add_overflow(time, unit->is_moment ? 0 : now_ms, &time)) {
        resp_put_error(&call->writer, "ERR invalid expire time in '%s' command",
                       call->command->name);
        return false;
    }
    *ttl_ms = time <= now_ms ? 0 : min_u64((uint64_t)(time - now_ms), LEASE_TTL_MAX_MS);
    return true;
}

bool expiry_take_option(const struct call *call, size_t *at, const char *flag,
                        struct expiry_option *option)
{
    struct bytes word = call->words[*at];
    if (option->unit == NULL && resp_word_is(word, flag)) {
        option->has_flag = true;
        return true;
    }
    if (option->has_flag || *at + 1 == call->word_count) return false;
    for (const struct time_unit *unit = units; unit < units + COUNT_OF(units); unit++) {
        if (!resp_word_is(word, unit->option) || (option->unit != NULL && option->unit != unit))
            continue;
        option->unit = unit;
        option->time = call->words[++*at];
        return true;
    }
    return false;
}

/* A time that has passed deletes the key. */
static Step *put_expiring(struct steps *steps, struct bytes key, struct bytes value,
                          uint64_t ttl_ms)
{
    if (ttl_ms == 0) return steps_delete(steps, key);
    Step *step = steps_put(steps, key, value);
    step->ttl_ms = ttl_ms;
    return step;
}

static void change_expiry(struct steps *steps, struct bytes key, uint64_t ttl_ms)
{
    put_expiring(steps, key, (struct bytes){0}, ttl_ms)->keeps_value = ttl_ms != 0;
}

static void test_condition(struct steps *steps, struct bytes key, const Request *put)
{
    steps_if(steps)->then_count = 1;
    if (put->condition == CONDITION__IF_VALUE) {
        steps_compare(steps, key, ATTRIBUTE__BY_VALUE, RELATION__EQUAL, 0)->value =
            put->expected_value;
    } else {
        steps_compare_existence(steps, key, put->condition != CONDITION__IF_ABSENT);
    }
}

void expiry_set(struct call *call, const struct expiry_option *option)
{
    uint64_t ttl_ms = 0;
    if (option->unit != NULL && !take_time(call, option->time, option->unit, 1, &ttl_ms)) return;
    const Request put = call->request;
    struct bytes key = call->words[1];
    struct bytes value = bytes_of_field(put.value);
    bool is_conditional = put.condition != CONDITION__ALWAYS;
    struct steps steps = call_steps(call, put.return_previous ? FORM_FIRST_VALUE
                                          : is_conditional    ? FORM_STORED_IF
                                                              : FORM_STORED);
    if (put.return_previous) steps_read(&steps, key);
    if (is_conditional || option->has_flag) test_condition(&steps, key, &put);
    if (!option->has_flag) {
        put_expiring(&steps, key, value, ttl_ms);
        return;
    }
    /* KEEPTTL. Only a key that exists has a lease to keep. */
    steps_put(&steps, key, value)->keeps_lease = put.condition != CONDITION__IF_ABSENT;
    if (is_conditional) return;
    call->request.steps[put.return_previous]->else_count = 1;
    steps_put(&steps, key, value);
}

void command_setex(struct call *call)
{
    call->request.value = field_of_bytes(call->words[3]);
    expiry_set(call, &(struct expiry_option){.unit = &units[resp_word_is(call->words[0], "psetex")],
                                             .time = call->words[2]});
}

static void persist(struct steps *steps, struct bytes key)
{
    steps_if(steps)->then_count = 1;
    steps_compare(steps, key, ATTRIBUTE__BY_LEASE, RELATION__NOT_EQUAL, 0);
    steps_put(steps, key, (struct bytes){0})->keeps_value = true;
}

void command_persist(struct call *call)
{
    struct steps steps = call_steps(call, FORM_ONE_IF);
    persist(&steps, call->words[1]);
}

void command_getex(struct call *call)
{
    struct bytes key = call->words[1];
    struct expiry_option option = {0};
    for (size_t at = 2; at < call->word_count; at++) {
        if (!expiry_take_option(call, &at, "persist", &option)) {
            resp_put_error(&call->writer, SYNTAX_ERROR);
            return;
        }
    }
    uint64_t ttl_ms = 0;
    size_t size = call->writer.out->size;
    if (option.unit != NULL && !take_time(call, option.time, option.unit, 1, &ttl_ms)) {
        /* Redis minds a bad time only if the key exists. */
        const struct view_key *found = call_read(call, key);
        if (found == NULL || !found->exists) call->writer.out->size = size;
        if (found != NULL && !found->exists) resp_put_null(&call->writer);
        return;
    }
    struct steps steps = call_steps(call, FORM_FIRST_VALUE);
    steps_read(&steps, key);
    if (option.has_flag) persist(&steps, key);
    if (option.unit == NULL) return;
    steps_if(&steps)->then_count = 1;
    steps_compare_existence(&steps, key, true);
    change_expiry(&steps, key, ttl_ms);
}

enum expire_flag { ONLY_WITHOUT = 1, ONLY_WITH = 2, ONLY_LONGER = 4, ONLY_SHORTER = 8 };

/* False after an error. */
static bool take_expire_flags(struct call *call, unsigned *flags)
{
    static const char *const names[] = {"nx", "xx", "gt", "lt"};
    for (size_t at = 3; at < call->word_count; at++) {
        size_t i = 0;
        while (i < COUNT_OF(names) && !resp_word_is(call->words[at], names[i])) i++;
        if (i == COUNT_OF(names)) {
            resp_put_error(&call->writer, "ERR Unsupported option %.*s", QUOTED(call->words[at]));
            return false;
        }
        *flags |= 1U << i;
    }
    if ((*flags & ONLY_WITHOUT) && *flags != ONLY_WITHOUT) {
        resp_put_error(&call->writer,
                       "ERR NX and XX, GT or LT options at the same time are not compatible");
    } else if ((*flags & ONLY_LONGER) && (*flags & ONLY_SHORTER)) {
        resp_put_error(&call->writer, "ERR GT and LT options at the same time are not compatible");
    } else {
        return true;
    }
    return false;
}

/* No compare can test the time that is left, which is not part of the replicated state. */
static void expire_by_comparison(struct call *call, unsigned flags, uint64_t ttl_ms)
{
    struct view_key *key = call_read(call, call->words[1]);
    if (key == NULL) return;
    uint64_t left_ms = key->ttl_ms != 0 ? key->ttl_ms : UINT64_MAX;
    bool applies = key->exists && (key->ttl_ms != 0 || !(flags & ONLY_WITH)) &&
                   (flags & ONLY_LONGER ? ttl_ms > left_ms : ttl_ms < left_ms);
    if (applies && ttl_ms == 0) view_delete(&call->txn->view, key->key);
    if (applies && ttl_ms != 0) view_expire(&call->txn->view, key, ttl_ms);
    resp_put_integer(&call->writer, applies);
}

void command_expire(struct call *call)
{
    const struct time_unit *unit = units;
    while (strcmp(unit->command, call->command->name) != 0) unit++;
    unsigned flags = 0;
    uint64_t ttl_ms;
    if (!take_expire_flags(call, &flags) ||
        !take_time(call, call->words[2], unit, INT64_MIN, &ttl_ms))
        return;
    if (flags & (ONLY_LONGER | ONLY_SHORTER)) {
        expire_by_comparison(call, flags, ttl_ms);
        return;
    }
    struct bytes key = call->words[1];
    struct steps steps = call_steps(call, FORM_ONE_IF);
    steps_if(&steps)->then_count = 1;
    steps_compare_existence(&steps, key, true);
    if (flags != 0)
        steps_compare(&steps, key, ATTRIBUTE__BY_LEASE,
                      flags == ONLY_WITH ? RELATION__NOT_EQUAL : RELATION__EQUAL, 0);
    change_expiry(&steps, key, ttl_ms);
}

void command_ttl(struct call *call)
{
    struct bytes name = call->words[0];
    struct steps steps = call_steps(call, resp_word_is(name, "ttl")          ? FORM_TTL
                                          : resp_word_is(name, "pttl")       ? FORM_TTL_MS
                                          : resp_word_is(name, "expiretime") ? FORM_DEADLINE
                                                                             : FORM_DEADLINE_MS);
    RangeOptions *options = steps_read(&steps, call->words[1])->options;
    options->keys_only = options->with_remaining = true;
}
