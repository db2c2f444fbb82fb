/* What the files of the streaming checker share. Time here is a serial number, which counts the
 * requests, effects and replies that were taken. */
#pragma once

#include "proto/support/random.h"
#include "tracer/audit/check/forward/forward.h"
#include "tracer/audit/check/forward/summaries_internal.h"
#include "tracer/audit/check/model/key_list.h"
#include "tracer/audit/check/model/key_table.h"
#include "tracer/audit/check/model/model.h"
#include "tracer/audit/check/model/watch.h"
#include "tracer/record/decoder.h"
#include "tracer/record/recorder.h"

/* The limits, each to be read through `limit`. docs/internals/streaming.md has their effects. */
#define SWEEP_INTERVAL 8192 /* Serials between sweeps, at least. */
#define WINDOW_AGE_MIN 4096 /* Serials in the window, in which a client's record usually comes. */
#define WINDOW_AGE_MAX 65536
#define AWAITED_AGE_MAX (1U << 26)
#define ATTEMPTS_MAX 81920
#define IDLE_MAX 16384            /* Operations kept for a retry, or for their client's record. */
#define PARKED_MAX 8192           /* Unanswered register writes that nothing has read. */
#define IMAGES_MAX 16384          /* In each of three rings. */
#define LAGGING_IMAGES_MAX 131072 /* In `kept` instead, in an audit as promised. */
#define WRITES_LOGGED_MAX 16384
#define STAMPS_MAX 131072
#define ABSENT_KEYS_MAX 16384 /* On raft, and on the other stores together. */
#define CLAIMS_MAX 32768
#define PAGES_MAX 192 /* Of changes, in memory. */
#define WATCHERS_SIZE_MAX (8 * MIB)

/* These do not shrink. */
#define TEXT_SIZE_MAX (10 * MIB) /* Keys, items and clocks of the operations held. */
#define QUEUE_SIZE_MAX (2 * MIB) /* Replies of watches that wait for a sweep. */
#define COPIES_MAX 64            /* Attempts kept of one operation. */
#define KEY_TEXT_BASE (4 * MIB)
#define KEY_TEXT_PER_KEY 36
#define CLIENTS_TRACKED 4096
#define FORGOTTEN_BUCKETS 32768
#define SLOTS_MAX REPLICA_ID_MAX

/* Why a level is unknown for good. */
enum obstacle {
    OBSTACLE_NONE,
    OBSTACLE_IN_FLIGHT,
    OBSTACLE_FORGOTTEN_OPERATION,
    OBSTACLE_FORGOTTEN_KEY,
    OBSTACLE_FORGOTTEN_DELETE,
    OBSTACLE_KEY_TEXT,
    OBSTACLE_LOG_WENT_BACK,
    OBSTACLE_HISTORY,
    OBSTACLE_COUNT,
};

/* What is known of one store, or of all together. */
struct tally {
    uint64_t completed, pending, refused, weak, skipped, objects;
    uint64_t watches, deliveries, partial;
    uint64_t doubts[LEVEL_COUNT]; /* Suspicions that wait for `forward_resolve`. */
    uint8_t violated;             /* Bit N: level N. */
    uint8_t obstacle;
    bool lacks_r1_order : 1, lacks_single_order : 1, is_disconnected : 1, is_estimated : 1;
};

#define ALL_STORES STORE_COUNT

struct totals {
    struct tally tallies[STORE_COUNT + 1];
    uint64_t suspicions, unrequested, reused_sequences, disputed, unreadable_chunks;
    uint64_t uncompared; /* Records of clients that came when their operation was gone. */
    uint64_t disputed_client, disputed_sequence; /* The first. */
    uint64_t unconfirmed_client, unconfirmed_replica;
    bool is_mid_life : 1;
};

/* One replica's receipt of a request, and what came of it. An operation is a chain of these, nearly
 * always one. Its first attempt has the members that concern them all. */
struct attempt {
    struct value key; /* The hash of the key and the store. */
    uint64_t position;
    uint64_t rank; /* The position, or for a read that found nothing the one chosen for it. */
    uint64_t entry, entered_at; /* The receive's counter, and its serial. */
    uint64_t ranked_at;         /* The serial of the answer, or until then of the effect. */
    uint32_t clock;             /* The answer's, in `clocks`, while it is in the window. */
    uint16_t entry_slot, answer_slot;

    uint8_t store, action, condition, consistency, outcome;
    uint8_t reported; /* What the listener was told already: see `suspect`. */
    bool is_read : 1, is_logged : 1, return_previous : 1, is_integer : 1, has_value : 1;
    bool is_weak : 1, has_own_quorum : 1;
    bool is_used : 1, is_active : 1;
    bool is_awaited : 1;   /* Its replica may still answer it. */
    bool is_overtaken : 1; /* Some that had heard of it have left the window: see `floor`. */
    bool is_in_window : 1, has_position : 1, is_answered : 1;
    bool is_echo : 1; /* An answer to a write that took its place without it. */
    bool is_replayed : 1, is_placed : 1;
    bool has_replayed_effect : 1; /* The model has the write, and only its answer is new. */
    bool is_partial : 1;          /* It is counted as checked in part. */
    bool is_withdrawn : 1;        /* The client got another answer. */
    bool counts : 1;              /* In the sweep in hand: it takes a place in the order. */
    bool is_unranked : 1;         /* In the sweep in hand: it found nothing, and names no delete. */
    bool is_overtaking : 1;       /* Its frame may be older than others that its client has sent. */
    /* Of the operation. */
    bool is_completed : 1, is_confirmed : 1, has_effect : 1, saw_first : 1, was_retried : 1;
    bool is_idle : 1, is_spent : 1; /* Spent: idle, and the first to be dropped. */
    uint16_t open_count;            /* Attempts that were received and not refused. */
    uint16_t key_size;
    uint32_t first, next_copy, next_in_bucket, older, newer;

    uint32_t invoked_at, responded_at; /* The client's own counters, or 0. */
    uint32_t effect_summary, reported_with;
    uint64_t client, sequence;
    struct value value;
    uint64_t version; /* Until it is answered: the effect's number. */
    uint64_t revision;
    uint64_t answered;
    uint64_t floor; /* The highest rank that left the window without having heard of it. */
    union {
        uint64_t preceding; /* On raft: the highest `raft_rank` answered before its receive. */
        uint64_t least;     /* On a register, in a sweep: the same as `floor`, with the window. */
    };
    uint64_t request_summary, answer_summary;

    /* The key; then the request and the reply as records, each only if the above cannot hold it. */
    uint32_t request_size, reply_size, text_capacity;
    uint8_t *text;
};

struct attempt_list {
    struct attempt **items;
    size_t count, capacity;
};

struct attempts {
    struct attempt *items;
    size_t count, capacity, used_count;
    uint32_t first_free;
    uint32_t *buckets;
    size_t bucket_count;
    struct idle_list {
        uint32_t oldest, newest;
    } idle[2]; /* By `is_spent`. */
    size_t idle_count;
    size_t text_size, spare_text_size;
    struct sequence active; /* Those that are awaited or in the window, as they came. */
    struct bloom forgotten; /* Operations that were dropped though more could come of them. */

    struct recorder recorder;
    struct annotations annotations;
    struct decoder request_decoder, reply_decoder;
};

/* The answered operation of the highest rank that has left the window. */
struct witness {
    uint64_t client, sequence, answered, answered_at;
    uint32_t responded_at;
    uint16_t slot;
    bool is_exact : 1, is_read : 1;
};

/* How far an object's order has left the window. */
struct frontier {
    uint64_t position;
    uint64_t answered_through; /* The witness's rank. */
    struct witness witness;
};

struct register_key {
    struct value hash, value;
    struct frontier frontier;
    uint64_t stamps; /* Its `needed`: the number of the last of them in the ring, from 1. */
    uint8_t store;
    bool is_present : 1, is_given : 1, is_counted : 1, is_blamed : 1;
    bool is_queued : 1, is_touched : 1;
};

struct needed_stamp {
    uint64_t counter;
    uint16_t slot;
    uint8_t store;
    bool is_top : 1, is_first : 1;
};

struct registers {
    struct key_table keys;
    struct ring absent; /* Of hashes. */
    struct ring stamps;
    struct images images;
    struct census censuses[STORE_COUNT];
    uint64_t orphan_timestamp[STORE_COUNT]; /* The highest chosen for a request that is missing. */
    uint64_t dropped_delete[STORE_COUNT]; /* The highest of a delete that was dropped unanswered. */
    uint64_t forgotten_timestamp; /* On the quorum store: the highest of a key that is forgotten. */
};

struct raft_key {
    struct value hash;
    struct key_state state;
    uint64_t since;                   /* The position from which it has had that state. */
    uint64_t client, sequence, entry; /* Of its last write. */
    uint32_t epoch;                   /* What was learnt in an earlier one is forgotten. */
    uint16_t entry_slot;
    bool is_listed : 1, is_queued : 1;
};

_Static_assert(sizeof(struct raft_key) <= 112, "docs/internals/streaming.md gives its size");

struct logged_write {
    uint64_t position, client, sequence;
    uint64_t entry_slot, entry; /* The entry is 0 if nothing need have heard of it. */
};

/* The part of `struct raft` that holds no pointer. */
struct raft_progress {
    struct frontier frontier;
    uint64_t written, replayed; /* The highest positions: of a write, and of anything. */
    uint64_t last_effect;
    uint64_t unseen_from, unseen_through; /* Writes that the trace lacks may lie here. */
    uint64_t unseen_at;                   /* The serial of the latest event taken on trust. */
    uint64_t exact_from;                  /* The model knows nothing of earlier positions. */
    uint64_t unlisted_through;            /* The latest delete whose key has left `names`. */
    uint32_t epoch;
    bool is_blind : 1; /* A leader's effects may be missing. */
    bool has_dropped_names : 1, has_dropped_watchers : 1;
    bool needs_names : 1; /* A range was read or deleted, so `names` is kept at any cost. */
};

struct raft {
    struct raft_progress at;
    struct key_table keys;
    struct key_list names;
    struct timeline timeline;
    struct ring absent; /* Of hashes. */
    struct ring writes;
    struct images recent, kept;
    uint64_t *forgotten_at; /* By hash: the latest delete of a key that has left the table. */
    uint64_t watched[512];  /* A bit by hash: a slow operation may yet ask for this key's past. */
    bool watches_all;
};

/* The part of `struct watcher` that is saved as it is. */
struct watcher_progress {
    uint64_t client, sequence;
    uint64_t number, heard_at; /* The serials of its request and of its latest reply. */
    uint64_t entry;
    uint16_t entry_slot, key_size, detail_size;
    bool is_watch : 1; /* Otherwise it only cancels one, or asks for its progress. */
    bool is_open : 1;  /* Its last reply has not come. */
};

struct watcher {
    struct watcher_progress at;
    struct watch watch;
    uint64_t held_in; /* The pass in which a reply of it last had to wait. */
    /* While some are being dropped: the lowest go first. */
    enum { WORTH_ABANDONED, WORTH_STALLED, WORTH_LIVE, WORTH_UNCHECKED } worth;
    uint8_t text[]; /* The request's key and detail. */
};

/* Its clock and its detail follow it in the queue. */
struct queued_reply {
    uint64_t watcher, queued_at, sent, revision;
    int64_t number;
    uint32_t detail_size;
    uint16_t slot, width;
    uint8_t outcome;
    bool more : 1;
};

struct delivery {
    struct queued_reply queued;
    struct trace_reply reply;
    uint64_t counters[SLOTS_MAX];
};

struct watches {
    struct id_map map;
    size_t size;
    struct buffer queue;
    uint64_t pass;
};

/* The part of `struct lane` that holds no pointer. */
struct lane_progress {
    uint32_t replica;
    uint64_t reached, horizon, last_trusted;

    /* The latest send or receive. */
    uint64_t client, preceding;
    uint32_t client_counter;
    bool is_receive : 1, is_overtaking : 1, has_preceding : 1;

    uint64_t below, top, late;        /* Raft's `needed`, and that of late operations alone. */
    uint64_t spilled[STORE_COUNT];    /* `needed` that no key remembers, which binds them all. */
    uint64_t single[STORE_COUNT + 1]; /* `needed` of one order for a store, or for all. */
    uint64_t weak_position;           /* Of its latest weak read. */
    uint64_t heard_through, heard_at; /* From that event on, it knows the writes up to there. */

    uint64_t informed_through, informed_at; /* The same, by its latest receive from a replica. */
    uint64_t acknowledged, acknowledged_at; /* The write that first heard of that event of it. */
    uint64_t in_step_through, resumed_from; /* The lower of the two; and that before it leapt. */
};

/* A replica's latest receive from another, and the clock of that. It is not saved. */
struct news {
    uint64_t received, *counters;
    size_t width;
    uint64_t first_unheard; /* Within a replay: the lowest position of a write that it lacks. */
};

/* One for each replica. */
struct lane {
    struct lane_progress at;
    uint32_t clock; /* Of the latest send, in `clocks`, or NONE. */
    /* On raft: `needed` by position, of all operations and of writes; and ranks by answer. */
    struct staircase placed, written, answers;
    struct news news;
};

/* A client's record that it had an answer. */
struct claim {
    uint64_t client, sequence, counter, summary;
    uint32_t replica, client_counter;
};

/* The object that a sweep has in hand. */
struct object {
    Store store;
    bool is_regular; /* The quorum store, as promised. */
    bool is_trial;   /* Nothing leaves the window, and nothing is changed. */
    struct frontier frontier;
    /* What the next operation must have heard of: the entries of lower rank, and those of the reads
     * at the frontier. If `is_regular`: those of reads, and that of the write at the frontier. */
    uint64_t below[SLOTS_MAX], top[SLOTS_MAX];
    uint64_t late[SLOTS_MAX];    /* On raft: the entries of late operations. */
    struct attempt_list ranked;  /* In the window, in their order. */
    struct attempt_list waiting; /* Awaited, with no rank yet. */
    bool awaits_write, has_read_cycle, has_raised_reads, has_late_write;
    bool keeps_images; /* Something on it is overtaken, or is about to be. */

    struct register_key key; /* A copy, with `frontier` above in place of its own. */
};

struct forward {
    struct forward_options options;
    struct forward_listener listener;
    struct totals span, last,
        before; /* `before` is all spans that have ended, `last` the latest. */

    uint64_t serial, sweep_at;
    uint64_t edge_lost_at; /* A serial, or 0. */
    struct lane *lanes;
    size_t width;
    struct attempts attempts;
    struct raft raft;
    struct watches watches;
    struct registers registers;
    struct bloom forgotten_keys;
    unsigned stores_seen;

    /* Each clock is its width and then its counters. */
    uint64_t *clocks, *spare_clocks;
    size_t clocks_size, clocks_capacity, spare_clocks_capacity;

    struct client_mark {
        uint64_t client, counter;
    } clients[CLIENTS_TRACKED];
    struct claim *claims; /* Those whose answer has not come by yet. */
    size_t claim_count, claim_capacity;
    struct decoder client_decoder;

    /* Used within a sweep only. */
    struct object object;
    struct attempt_list run, scratch;
    struct keyed_list raft_order, register_order, points, keyed;
    uint64_t *meets;
    size_t meets_capacity;
    bool drops_parked;
    unsigned repeats; /* Suspicions of levels that are violated already. */
};

static inline size_t limit(const struct forward *forward, size_t full)
{
    return max_u64(full >> forward->options.shrink, 4);
}

static inline bool is_selected(const struct forward *forward, unsigned store)
{
    return forward->options.store_mask == 0 || forward->options.store_mask >> store & 1;
}

static inline struct attempt *attempt_at(const struct forward *forward, uint32_t number)
{
    return number == NONE ? NULL : &forward->attempts.items[number];
}

static inline uint32_t attempt_number(const struct forward *forward, const struct attempt *attempt)
{
    return (uint32_t)(attempt - forward->attempts.items);
}

static inline struct attempt *first_of(const struct forward *forward, const struct attempt *attempt)
{
    return &forward->attempts.items[attempt->first];
}

#define FOR_EACH_ATTEMPT(name, forward, of)                                                        \
    for (struct attempt * (name) = first_of(forward, of); (name) != NULL;                          \
         (name) = attempt_at(forward, (name)->next_copy))

static inline void attempt_list_add(struct attempt_list *list, struct attempt *attempt)
{
    if (list->count == list->capacity)
        list->items =
            array_reserve(list->items, &list->capacity, list->count + 1, sizeof(struct attempt *));
    list->items[list->count++] = attempt;
}

/* A window is larger than the nearer caches, so a loop over it fetches its attempts ahead. */
static inline void prefetch_attempt(const struct attempt *attempt)
{
    prefetch_bytes(bytes_of(attempt, sizeof *attempt));
}

static inline struct bytes attempt_key(const struct attempt *attempt)
{
    return bytes_of(attempt->text, attempt->key_size);
}

static inline uint64_t counter_in(struct order_clock clock, size_t slot)
{
    return slot < clock.width ? clock.counters[slot] : 0;
}

static inline struct order_clock answer_clock(const struct forward *forward,
                                              const struct attempt *attempt)
{
    const uint64_t *clock = forward->clocks + attempt->clock;
    return (struct order_clock){clock + 1, clock[0]};
}

static inline bool has_heard_of(const struct forward *forward, const struct attempt *listener,
                                const struct attempt *other)
{
    return counter_in(answer_clock(forward, listener), other->entry_slot) >= other->entry;
}

/* The first slot in which the clock falls short of `needed`, or NONE. */
static inline uint32_t first_unheard(const struct forward *forward, struct order_clock clock,
                                     const uint64_t *needed)
{
    for (uint32_t slot = 0; slot < forward->width; slot++) {
        if (counter_in(clock, slot) < needed[slot]) return slot;
    }
    return NONE;
}

/* Orders the operations on raft: a log entry comes before the reads at its position. */
static inline uint64_t raft_rank(const struct attempt *attempt)
{
    return 2 * min_u64(attempt->position, INT64_MAX) + !attempt->is_logged;
}

static inline uint64_t operation_hash(uint64_t client, uint64_t sequence)
{
    return mix_u64(client) + sequence;
}

static inline bool is_violated(const struct forward *forward, unsigned scope, enum level level)
{
    return (forward->span.tallies[scope].violated & ((2U << level) - 1)) != 0;
}

/* attempts.c: the operations that are held. */
struct value key_hash(unsigned store, struct bytes key);
struct attempt *operation_find(const struct forward *forward, uint64_t client, uint64_t sequence);
/* So that the next two that are added move no other. */
void attempts_reserve(struct forward *forward);
/* A new attempt, zeroed, of `first`'s operation or else of a new one. */
struct attempt *attempt_add(struct forward *forward, struct attempt *first, uint64_t client,
                            uint64_t sequence);
void attempt_activate(struct forward *forward, struct attempt *attempt);
bool operation_is_given(const struct forward *forward, const struct attempt *attempt);
void operation_count(const struct forward *forward, const struct attempt *first,
                     struct totals *totals);
/* Counts and drops the operation if nothing more can come of it, or else lets it idle. */
void operation_release(struct forward *forward, struct attempt *first);
bool attempts_drop_idle(struct forward *forward);
void attempts_free(struct attempts *attempts);

/* attempt_text.c: their requests and replies. What is returned lasts until the next such call. */
uint8_t *attempt_reserve_text(struct attempts *attempts, struct attempt *attempt, size_t size);
void attempt_set_request(struct forward *forward, struct attempt *attempt,
                         const struct trace_request *request);
void attempt_set_reply(struct forward *forward, struct attempt *attempt,
                       const struct trace_reply *reply);
void attempt_set_effect(struct forward *forward, struct attempt *attempt,
                        const struct trace_effect *effect);
bool attempt_request(struct forward *forward, const struct attempt *attempt,
                     struct trace_request *request);
bool attempt_reply(struct forward *forward, const struct attempt *attempt,
                   struct trace_reply *reply);
uint64_t summarise_request(const struct trace_request *request, struct value key);
uint64_t summarise_reply(const struct trace_reply *reply);

/* intake.c: the replicas' records. */
void take_request(struct forward *forward, const struct merge_step *step);
void take_effect(struct forward *forward, const struct merge_step *step);
void take_reply(struct forward *forward, const struct merge_step *step);
uint32_t clocks_add(struct forward *forward, struct order_clock clock);

/* claims.c: the clients' records. */
void take_client_events(struct forward *forward, const struct trace_client_events *events);
void claims_match(struct forward *forward, bool is_last);
/* For a client that has not said which answer it had. */
void keep_first_answer(struct forward *forward, const struct attempt *first);

/* forward.c */
void forward_widen(struct forward *forward, size_t width);

/* sweep.c */
enum sweep_kind { SWEEP_DUE, SWEEP_ALL, SWEEP_TRIAL };
void sweep(struct forward *forward, enum sweep_kind kind);

/* cut.c: which operations leave the window. */
size_t choose_cut(struct forward *forward, struct object *object, enum sweep_kind kind);
/* Raises each asker's `floor`, or its `least`, to the highest rank among the first `count` that has
 * not heard of it. */
void raise_to_unaware(struct forward *forward, const struct object *object, size_t count,
                      const struct attempt_list *askers, bool raises_least);
void note_overtaken(struct forward *forward, struct object *object, size_t cut);

/* rule.c */
bool listens(const struct forward *forward, const struct object *object,
             const struct attempt *attempt);
bool is_late(const struct object *object, const struct attempt *attempt);
struct witness witness_of(const struct forward *forward, const struct attempt *attempt);
/* Whether no client's event can have told the witness of the attempt. */
bool is_surely_unheard(const struct forward *forward, const struct attempt *attempt,
                       const struct witness *witness);
void apply_rule(struct forward *forward, struct object *object, size_t count);
void place(const struct forward *forward, const struct attempt *attempt, bool is_late);

/* read_order.c */
void order_reads(struct forward *forward, struct object *object);

/* single_order.c */
void note_points(struct forward *forward, const struct object *object, size_t count);
void single_order_begin(struct forward *forward);
void check_single_order(struct forward *forward, bool is_trial);

/* raft_keys.c: the model's keys. */
/* VIEW_LATEST is for a late result that the model works out from the changes, not from images. */
enum key_view { VIEW_PRESENT, VIEW_PAST, VIEW_LATEST, VIEW_NONE };
struct replay {
    struct key_store keys; /* `raft_keys_apply` sets it. */
    struct forward *forward;
    const struct attempt *attempt;
    enum key_view view;
    uint64_t position;   /* Of VIEW_PAST. */
    bool lacks_past;     /* A state that it needed is no longer kept. */
    size_t passed_over;  /* Keys in `names` that are not present. */
    struct bytes prefix; /* Of the latest search among them. */

    /* Last looked up. */
    struct bytes text;
    struct value hash;
    struct raft_key *key;
    bool may_be_forgotten;
    struct key_state spare;
};
const char *raft_keys_apply(struct replay *replay, const struct trace_request *request,
                            const struct trace_reply *reply);
/* Nothing is known of the key that was last looked up. */
void raft_keys_doubt(struct replay *replay);
/* Keeps the text of the keys within its allowance, or else gives it up. */
void raft_keys_limit_names(struct forward *forward);
/* Nothing is known of any key from here on, until a result shows it. */
void raft_keys_forget(struct forward *forward, uint64_t position);

/* raft_replay.c */
void raft_note_unseen(struct forward *forward, uint64_t from, uint64_t through);
const struct logged_write *raft_logged_write(const struct raft *raft, uint64_t position);
void raft_replay(struct forward *forward, const struct attempt_list *sorted);
/* Whether a replica's event has heard of the writes up to the position. */
bool has_heard_writes(struct forward *forward, uint32_t slot, uint64_t counter,
                      struct order_clock clock, uint64_t position);

/* watches.c */
void take_watch_request(struct forward *forward, const struct merge_step *step);
/* Returns whether the reply is a watch's. */
bool take_watch_reply(struct forward *forward, const struct merge_step *step);
void watches_check(struct forward *forward, bool is_last);
/* The page is about to leave memory. */
void watches_pass_page(struct forward *forward, const struct page_summary *page);
void forward_watches_free(struct watches *watches);
struct watcher *watcher_add(struct watches *watches, const struct watcher_progress *at);
/* Each is in one slot of the map. NULL for the other slots. */
struct watcher *watcher_in_slot(const struct watches *watches, size_t slot);
struct trace_request watcher_request(const struct watcher *watcher);
bool queued_reply_read(const struct forward *forward, struct cursor *in, struct delivery *delivery);

/* lagging.c */
void lagging_take_receive(struct lane *lane, const struct merge_step *step);
void lagging_take_effect(struct forward *forward, const struct merge_step *step);
void lagging_begin_replay(struct forward *forward);
void lagging_take_write(struct forward *forward, const struct attempt *write);
void lagging_end_replay(struct forward *forward);
bool lagging_may_ask_for(const struct forward *forward, const struct lane *lane,
                         const struct image *image);

/* register_keys.c */
void register_load(struct forward *forward, struct object *object, struct value hash);
void register_store(struct forward *forward, struct object *object);
void register_count(struct forward *forward, const struct attempt *attempt);
void register_pass_over(struct forward *forward, const struct object *object,
                        struct attempt *attempt);
void register_judge(struct forward *forward, struct object *object, struct attempt *attempt,
                    bool is_late);

/* register_ranks.c */
void sort_attempts(struct attempt **attempts, size_t count);
void register_rank(struct forward *forward, struct object *object);

/* suspicions.c */
struct charge {
    enum level level;
    bool is_certain;
    enum evidence_kind kind;
    const char *why;
    struct attempt *culprit; /* Not NULL. */
    const struct attempt *other;
    const struct forward_operation *remembered; /* In place of `other`. */
    bool is_other_first, is_across_stores;
    struct bytes key;
    const char *aspect, *explanation;
};
void suspect(struct forward *forward, const struct charge *charge);
void suspect_delivery(struct forward *forward, const struct suspicion *suspicion);
/* Whether this sweep has said enough of a level that is violated already. */
bool suspects_are_sated(const struct forward *forward, unsigned store, enum level level);
void obstruct(struct forward *forward, unsigned store, enum obstacle obstacle);
struct forward_event event_at(const struct forward *forward, uint32_t slot, uint64_t counter);
struct forward_operation remembered_witness(const struct forward *forward,
                                            const struct object *object,
                                            const struct attempt *asker);

/* findings.c */
void totals_close_span(struct forward *forward);
