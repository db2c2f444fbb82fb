/* Telling a slow link from a dead one.
 *
 * A link keeps order, so a large message holds up the heartbeats and answers behind it. Two things
 * keep timeouts from mistaking that for a fault.
 *
 * Progress: bytes of an unfinished frame show that their sender is alive, and the receiver reports
 * them, once a heartbeat, which shows the sender the same. They stop when the link does.
 *
 * Round trips: a link's time goes in steps of a fifth of an election timeout. If it carries
 * anything, a step begins with a ping and lasts until the pong, which queue like any message. A
 * message is sent again only when four whole steps have passed: by then it has arrived, and so has
 * any answer. On a quick link that is sooner than the timeouts, and on a busy one it is finite.
 *
 * Reports also say how the sender's disk is doing, so that it is not sent what it would drop. */
#include "server/node/peers/internal.h"

/* A peer hears of the outlook again when it has changed by one part in so many. */
#define OUTLOOK_PRECISION 8

static void send_report(struct peer *peer, LinkReport *report)
{
    const struct runtime *runtime = peer->peers->runtime;
    report->is_receiving = peer->pace.is_receiving;
    report->disk_strain = disk_watch_recent_strain(&runtime->disk_watch);
    peer->pace.our_space = runtime->core.space.own;
    report->space_level = runtime->core.space.own.level;
    report->space_outlook = runtime->core.space.own.outlook;
    report->is_congested = peer->pace.we_are_congested = cores_are_congested(peer->peers->cores);
    Frame frame = FRAME__INIT;
    frame.leader = peer->pace.our_leader = peer->peers->cores->raft.leader;
    frame.link_report = report;
    link_send_untagged(peer->link, &frame);
    peer->pace.is_receiving = false;
    peer->pace.reported_ms = runtime_now_ms(runtime);
}

static void ping(struct peer *peer)
{
    LinkReport report = LINK_REPORT__INIT;
    report.ping = true;
    send_report(peer, &report);
    peer->pace.has_pinged = peer->pace.awaits_pong = true;
    peer->pace.has_traffic = false;
}

void pace_reset(struct peer *peer)
{
    struct core *core = &peer->peers->runtime->core;
    peer->pace = (struct pace){0};
    for (size_t i = 0; i < PACE_STEPS; i++) peer->pace.step_ms[i] = core->now_ms;
    core->health[peer->id] = (struct peer_health){0};
}

void pace_note_send(struct peer *peer)
{
    /* Ahead of anything large, the peer must know that this side reports, and whom it follows. */
    if (!peer->pace.has_pinged) ping(peer);
    if (peer->pace.our_leader != peer->peers->cores->raft.leader)
        send_report(peer, &(LinkReport)LINK_REPORT__INIT);
    peer->pace.has_traffic = true;
}

static bool has_news_of_disk(const struct peer *peer)
{
    struct space_report now = peer->peers->runtime->core.space.own;
    struct space_report told = peer->pace.our_space;
    uint64_t low = min_u64(now.outlook, told.outlook);
    return now.level != told.level ||
           max_u64(now.outlook, told.outlook) - low > low / OUTLOOK_PRECISION ||
           cores_are_congested(peer->peers->cores) != peer->pace.we_are_congested;
}

void peers_report_disk(struct peers *peers)
{
    for (size_t i = 0; i < PEERS_MAX; i++) {
        struct peer *peer = &peers->table[i];
        if (peer->link != NULL && has_news_of_disk(peer))
            send_report(peer, &(LinkReport)LINK_REPORT__INIT);
    }
}

void pace_note_arriving(struct link *link)
{
    struct peer *peer = link->context;
    peer->pace.moved_ms = runtime_now_ms(peer->peers->runtime);
    peer->pace.is_receiving = peer->pace.has_traffic = true;
    raft_bytes_arrived(&peer->peers->cores->raft, peer->id, peer->pace.its_leader);
}

void pace_receive_report(struct peer *peer, const Frame *frame)
{
    struct core *core = &peer->peers->runtime->core;
    const LinkReport *report = frame->link_report;
    peer->pace.peer_reports = true;
    peer->pace.its_leader = frame->leader;
    struct peer_health *health = &core->health[peer->id];
    bool has_recovered = health->is_congested && !report->is_congested;
    health->disk_strain = report->disk_strain;
    health->is_congested = report->is_congested;
    health->space = (struct space_report){
        (SpaceLevel)min_u64(report->space_level, SPACE_LEVEL__EXHAUSTED), report->space_outlook};
    if (has_recovered) cores_peer_recovered(peer->peers->cores, peer->id);
    if (report->pong) peer->pace.awaits_pong = false;
    if (report->is_receiving) {
        peer->pace.moved_ms = core->now_ms;
        raft_bytes_delivered(&peer->peers->cores->raft, peer->id);
    }
    if (report->ping) {
        LinkReport answer = LINK_REPORT__INIT;
        answer.pong = true;
        send_report(peer, &answer);
    }
}

void pace_tick(struct peer *peer)
{
    struct core *core = &peer->peers->runtime->core;
    struct pace *pace = &peer->pace;
    if (!pace->peer_reports) return;
    uint64_t timeout_ms = core->settings.election_timeout_ms;
    bool step_is_due = core->now_ms - pace->step_ms[PACE_STEPS - 1] >= timeout_ms / PACE_STEPS;

    struct peer_health *health = &core->health[peer->id];
    health->is_behind = step_is_due && pace->awaits_pong;
    health->is_in_transit =
        health->is_behind && pace->moved_ms != 0 && core->now_ms - pace->moved_ms < timeout_ms;
    if (step_is_due && !pace->awaits_pong) {
        memmove(pace->step_ms, pace->step_ms + 1, (PACE_STEPS - 1) * sizeof pace->step_ms[0]);
        pace->step_ms[PACE_STEPS - 1] = core->now_ms;
        if (pace->has_traffic) ping(peer);
    }
    /* What was sent in the millisecond of a ping may have followed it. */
    health->patience_ms = core->now_ms - pace->step_ms[0] + 1;

    if (pace->is_receiving && core->now_ms - pace->reported_ms >= core->settings.heartbeat_ms)
        send_report(peer, &(LinkReport)LINK_REPORT__INIT);
}
