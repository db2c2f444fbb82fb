/* What becomes of the streaming checker's suspicions.
 *
 * A certain one is a violation already. Its stretch can only give better evidence, and where that
 * shows nothing, the suspicion is its own evidence. Any other is a doubt, which keeps its level
 * unknown until a stretch decides it. Doubts wait in a queue, so that one stretch serves many, and
 * however many there are the trace is read only about once more.
 *
 * A stretch begins in mid-life, and believes the first thing that it sees of each key. So it may
 * clear a doubt only if it has checked every operation that the doubt names. */
#include "tracer/audit/driver/internal.h"
#include "tracer/record/detail.h"

#define MARGIN_BEFORE POSITION_INTERVAL
#define MARGIN_AFTER (2 * POSITION_INTERVAL) /* For the clients' records of their results. */
#define BATCH_WEIGHT (STRETCH_WEIGHT_MAX - MARGIN_BEFORE - MARGIN_AFTER)
#define TRIES_MAX 8
#define RECHECKS_MAX 3

static struct doubt doubt_of(const struct suspicion *suspicion)
{
    struct doubt doubt = {.store = suspicion->is_across_stores ? STORE_COUNT : suspicion->store,
                          .level = suspicion->level,
                          .is_of_result =
                              suspicion->level == LEVEL_R1 && suspicion->kind != EVIDENCE_CYCLE,
                          .suspect_count = suspicion->operation_count};
    for (size_t i = 0; i < doubt.suspect_count; i++) {
        const struct forward_operation *operation = &suspicion->operations[i];
        doubt.suspects[i] =
            (struct suspect){operation->client, operation->request.sequence,
                             operation->reply.position, operation->received, operation->answered};
    }
    return doubt;
}

static void add_certainty(struct driver *driver, const struct suspicion *suspicion)
{
    struct doubt place = doubt_of(suspicion);
    struct certainty *certainty = &driver->certainties[place.store];
    const struct violation *worst = &driver->worst[place.store];
    bool is_worst = worst->kind == EVIDENCE_NONE || suspicion->level < worst->level;
    if (!violation_is_wanted(driver, place.store, suspicion->level) ||
        (certainty->is_resting && !is_worst) ||
        (certainty->is_waiting && certainty->place.level <= suspicion->level))
        return;
    excerpt_free(&certainty->excerpt);
    excerpt_make(&certainty->excerpt, suspicion, driver->options.check.is_as_promised);
    certainty->place = place;
    certainty->is_waiting = driver->has_certainty = true;
}

void doubts_add(struct driver *driver, const struct suspicion *suspicion)
{
    if (suspicion->is_certain) {
        add_certainty(driver, suspicion);
    } else if (driver->doubt_count == DOUBTS_MAX) {
        driver->undecided_count++;
    } else {
        driver->doubts = array_reserve(driver->doubts, &driver->doubt_capacity,
                                       driver->doubt_count + 1, sizeof *driver->doubts);
        driver->doubts[driver->doubt_count++] = doubt_of(suspicion);
    }
}

static uint64_t range_weight(const struct positions *positions, struct position_range range)
{
    return positions->items[range.last].weight - positions->items[range.first].weight;
}

/* Where some operations lie, and the latest of their events. */
struct location {
    struct position_range range;
    struct forward_event latest; /* The replica is 0 if none was found. */
    bool has_all;
};

/* Leaves out events that have been dropped, or that no stretch could hold with the latest. */
static struct location locate(const struct positions *positions, const struct doubt *doubt)
{
    struct location location = {.has_all = true};
    size_t places[2 * SUSPECTS_MAX], count = 0;
    for (size_t i = 0; i < 2 * doubt->suspect_count; i++) {
        const struct suspect *suspect = &doubt->suspects[i / 2];
        struct forward_event event = i % 2 == 0 ? suspect->received : suspect->answered;
        size_t at = event.replica != 0 ? positions_before(positions, event) : SIZE_MAX;
        /* Of an operation that has left the window, the checker may remember only one event. */
        location.has_all &= event.replica != 0
                                ? at != SIZE_MAX
                                : suspect->received.replica != 0 || suspect->answered.replica != 0;
        if (at == SIZE_MAX) continue;
        places[count++] = at;
        if (at < location.range.first) continue;
        location.range = (struct position_range){at, min_u64(at + 1, positions->count - 1)};
        location.latest = event;
    }
    for (size_t i = 0; i < count; i++) {
        struct position_range wider = {min_u64(places[i], location.range.first),
                                       location.range.last};
        bool fits = range_weight(positions, wider) <= STRETCH_WEIGHT_MAX;
        if (fits) location.range = wider;
        location.has_all &= fits || wider.first == location.range.first;
    }
    return location;
}

static bool read_stretch(struct driver *driver, struct stretch *stretch,
                         struct position_range range, struct forward_event within)
{
    if (!stretch_load(stretch, driver->traces, &driver->positions, range, within,
                      &(struct error){0}))
        return false;
    stretch_check(stretch, &driver->options.check);
    violations_take(driver, stretch);
    return true;
}

static bool is_in_evidence(struct stretch *stretch, const struct doubt *doubt)
{
    const struct evidence *evidence = &findings_part(&stretch->findings, doubt->store)->evidence;
    bool is_named = false;
    for (size_t i = 0; i < doubt->suspect_count; i++) {
        const struct suspect *suspect = &doubt->suspects[i];
        uint32_t number =
            stretch_find_answer(stretch, suspect->client, suspect->sequence, suspect->answered);
        for (size_t at = 0; at < evidence->culprit_count; at++)
            is_named |= evidence->operations.items[at] == number;
    }
    return is_named && evidence->level <= doubt->level;
}

/* A check shows one violation for each store, which may be an older one than a follower is asking
 * about. Leaving out reads never makes a violation, so it looks again without the culprits. */
static void look_past_older(struct driver *driver, struct stretch *stretch,
                            const struct doubt *doubt)
{
    for (int round = 0; driver->options.follows && round < RECHECKS_MAX; round++) {
        const struct evidence *evidence = &stretch->findings.stores[doubt->store].evidence;
        if (evidence->level > doubt->level || is_in_evidence(stretch, doubt)) return;
        bool has_read = false;
        for (size_t i = 0; i < evidence->culprit_count; i++) {
            struct operation *culprit = &stretch->history.operations[evidence->operations.items[i]];
            /* Without one delivery, the next would seem to have lost its events. */
            if (!operation_is_read(culprit) || operation_is_of_watch(culprit)) continue;
            culprit->state = OPERATION_SKIPPED;
            has_read = true;
        }
        if (!has_read) return;
        stretch_check(stretch, &driver->options.check);
        violations_take(driver, stretch);
    }
}

void certainties_examine(struct driver *driver)
{
    driver->has_certainty = false;
    for (unsigned store = 0; store <= STORE_COUNT; store++) {
        struct certainty *certainty = &driver->certainties[store];
        if (!certainty->is_waiting) continue;
        positions_add(&driver->positions, driver->merge);
        struct location location = locate(&driver->positions, &certainty->place);
        struct position_range range =
            stretch_widen(&driver->positions, location.range, MARGIN_BEFORE, MARGIN_AFTER);
        struct stretch stretch = {0};
        bool is_read =
            location.latest.replica != 0 && read_stretch(driver, &stretch, range, location.latest);
        if (!is_read || !is_in_evidence(&stretch, &certainty->place))
            violation_take_excerpt(driver, certainty, is_read ? &stretch : NULL);
        stretch_free(&stretch);
        excerpt_free(&certainty->excerpt);
        *certainty = (struct certainty){.is_resting = true};
    }
}

/* Whether what the result should have been rests on a write that the stretch has checked. */
static bool knows_source(const struct history *history, const struct operation *reader)
{
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *write = &history->operations[i];
        if (write->store != reader->store || write->key != reader->key || !write->has_position ||
            write->is_given || write->state == OPERATION_SKIPPED || operation_is_read(write))
            continue;
        if (store_has_registers(write->store)
                ? write->position == reader->position
                : write->position > history->given_through && write->position == reader->version)
            return true;
    }
    return false;
}

static bool has_checked(struct stretch *stretch, const struct doubt *doubt)
{
    const struct history *history = &stretch->history;
    for (size_t i = 0; i < doubt->suspect_count; i++) {
        const struct suspect *suspect = &doubt->suspects[i];
        uint32_t number =
            stretch_find_answer(stretch, suspect->client, suspect->sequence, suspect->answered);
        if (number == NONE) return false;
        const struct operation *operation = &history->operations[number];
        if (operation_is_of_watch(operation)) {
            if (history->trace.is_mid_life && (doubt->is_of_result || doubt->suspect_count < 2))
                return false;
            continue;
        }
        if (operation->state == OPERATION_SKIPPED || operation->is_given ||
            (suspect->answered.replica != 0 && operation->state != OPERATION_COMPLETED))
            return false;
        if (!doubt->is_of_result || !history->trace.is_mid_life) continue;
        if (!store_has_registers(doubt->store) && operation->position <= history->given_through)
            return false;
        bool got_another_answer = operation->position != suspect->position;
        /* A range, a transaction or a lease can rest on any write from before the stretch. */
        if (i == 0 && !got_another_answer && action_has_detail((Action)operation->action))
            return false;
        bool has_last_write = doubt->suspect_count == 2 && !store_has_registers(doubt->store);
        if (i == 0 && !got_another_answer && !has_last_write && !knows_source(history, operation))
            return false;
    }
    return true;
}

/* Returns false if the stretch cannot tell. */
static bool decide(struct driver *driver, struct stretch *stretch, const struct doubt *doubt)
{
    const enum verdict *levels = stretch->findings.stores[doubt->store].closed_levels;
    if (levels[doubt->level] == VERDICT_UNKNOWN || levels[LEVEL_R3] == VERDICT_UNKNOWN ||
        !has_checked(stretch, doubt))
        return false;
    enum level violated = LEVEL_R1;
    while (violated <= LEVEL_R3 && levels[violated] != VERDICT_VIOLATED) violated++;
    if (violated > LEVEL_R3) violated = LEVEL_COUNT;
    driver->cleared_count += violated == LEVEL_COUNT;
    forward_resolve(driver->forward, (Store)doubt->store, doubt->level, violated);
    return true;
}

/* Returns whether it stays in the queue. */
static bool try_later(struct driver *driver, struct doubt *doubt, bool may_learn_more)
{
    if (!may_learn_more || ++doubt->tries == TRIES_MAX) {
        driver->undecided_count++;
        return false;
    }
    doubt->next_try = driver->settle_count + (1U << (doubt->tries - 1));
    return true;
}

static bool is_due(const struct driver *driver, const struct doubt *doubt,
                   const struct location *location, enum urgency urgency)
{
    const struct positions *positions = &driver->positions;
    bool is_old = positions->weight - positions->items[location->range.first].weight >=
                  STRETCH_WEIGHT_MAX - MARGIN_BEFORE;
    switch (urgency) {
    case URGENCY_BATCH:
        return is_old || (driver->doubt_count >= DOUBTS_MAX / 2 && doubt->tries == 0);
    case URGENCY_SETTLE: return is_old || doubt->next_try <= driver->settle_count;
    case URGENCY_FINAL: return true;
    }
    REQUIRE(false);
}

/* Takes in the later doubts that fit, and then all that it can of what follows, since a client
 * that has gone quiet hands over its last events late. */
static struct position_range range_for_batch(const struct driver *driver, size_t leader,
                                             struct position_range range)
{
    for (size_t i = leader + 1; i < driver->doubt_count; i++) {
        struct location other = locate(&driver->positions, &driver->doubts[i]);
        struct position_range wider = {min_u64(range.first, other.range.first),
                                       max_u64(range.last, other.range.last)};
        if (other.has_all && range_weight(&driver->positions, wider) <= BATCH_WEIGHT) range = wider;
    }
    return stretch_widen(&driver->positions, range, MARGIN_BEFORE, STRETCH_WEIGHT_MAX);
}

/* Reads one stretch, and with it settles the doubt at `leader` and as many later ones as it can.
 * Returns whether that doubt was put off, and so is still in its place. */
static bool examine_batch(struct driver *driver, size_t leader, const struct location *location,
                          enum urgency urgency)
{
    const struct positions *positions = &driver->positions;
    struct position_range range = range_for_batch(driver, leader, location->range);
    struct stretch stretch = {0};
    bool is_read = read_stretch(driver, &stretch, range, location->latest);
    bool ends_now = range.last + 1 == positions->count;
    struct doubt newest = driver->doubts[leader];
    size_t kept = leader;
    bool is_put_off = false;
    for (size_t i = leader; i < driver->doubt_count; i++) {
        struct doubt doubt = driver->doubts[i];
        struct location own = locate(positions, &doubt);
        bool is_inside =
            own.has_all && own.range.first >= range.first && own.range.last <= range.last;
        bool has_margin =
            is_inside &&
            range_weight(positions, (struct position_range){own.range.last, range.last}) >=
                MARGIN_AFTER;
        bool stays = true;
        if (is_read && is_inside && decide(driver, &stretch, &doubt)) {
            newest = doubt;
            stays = false;
        } else if (i == leader || has_margin || (is_inside && ends_now)) {
            stays = try_later(driver, &doubt, urgency != URGENCY_FINAL && ends_now && !has_margin);
        }
        if (stays) driver->doubts[kept++] = doubt;
        if (i == leader) is_put_off = stays;
    }
    driver->doubt_count = kept;
    if (is_read) look_past_older(driver, &stretch, &newest);
    stretch_free(&stretch);
    return is_put_off;
}

/* Those whose operations lie too far apart, or too far back, for any stretch. */
static void drop_unreachable(struct driver *driver)
{
    size_t kept = 0;
    for (size_t i = 0; i < driver->doubt_count; i++) {
        if (locate(&driver->positions, &driver->doubts[i]).has_all)
            driver->doubts[kept++] = driver->doubts[i];
    }
    driver->undecided_count += driver->doubt_count - kept;
    driver->doubt_count = kept;
}

void doubts_examine(struct driver *driver, enum urgency urgency)
{
    if (driver->doubt_count == 0) return;
    positions_add(&driver->positions, driver->merge);
    drop_unreachable(driver);
    for (size_t at = 0; at < driver->doubt_count;) {
        struct location location = locate(&driver->positions, &driver->doubts[at]);
        at += !is_due(driver, &driver->doubts[at], &location, urgency) ||
              examine_batch(driver, at, &location, urgency);
    }
}

void doubts_sample_whole(struct driver *driver)
{
    struct forward_findings span;
    forward_span_findings(driver->forward, &span);
    bool is_open = false;
    for (unsigned store = 0; store <= STORE_COUNT; store++) {
        const struct judgement *judgement = findings_part(&span.findings, store);
        is_open |= judgement->is_present && judgement->levels[LEVEL_R3_WHOLE] == VERDICT_UNKNOWN &&
                   driver->worst[store].kind == EVIDENCE_NONE;
    }
    if (!is_open) return;
    struct positions *positions = &driver->positions;
    positions_add(positions, driver->merge);
    struct position_range range = {positions->count - 1, positions->count - 1};
    range = stretch_widen(
        positions, range,
        driver->options.required == LEVEL_R3_WHOLE ? STRETCH_WEIGHT_MAX : 2 * POSITION_INTERVAL, 0);
    const struct position *end = &positions->items[range.last];
    struct stretch stretch = {0};
    if (end->cut_size > 0) read_stretch(driver, &stretch, range, end->cut[0]);
    stretch_free(&stretch);
}
