/* What each path leads to: a method, a page, or a word on Lightcone's own way to do it. */
#include "server/front/etcd/internal.h"

#define GRPC_PATH_START "/etcdserverpb."
#define STREAMS (TAKES_STREAM | GIVES_STREAM)
#define TYPES(request, response) &etcd__##request##__descriptor, &etcd__##response##__descriptor

/* A transaction that writes needs more than the role here. */
/* clang-format off */
static const struct method methods[] = {
    {"KV/Range", "kv/range", TYPES(range_request, range_response),
     ACCESS_READ, .take = range_take},
    {"KV/Put", "kv/put", TYPES(put_request, put_response),
     ACCESS_WRITE, .take = put_take},
    {"KV/Txn", "kv/txn", TYPES(txn_request, txn_response),
     ACCESS_READ, .take = txn_take},
    {"KV/DeleteRange", "kv/deleterange", TYPES(delete_range_request, delete_range_response),
     ACCESS_WRITE, .take = delete_take},
    {"KV/RangeStream", NULL, TYPES(range_request, range_stream_response),
     ACCESS_READ, GIVES_STREAM, .take = range_stream_take, .resume = range_stream_resume},
    {"KV/Compact", "kv/compaction", TYPES(compaction_request, bare_response),
     ACCESS_WRITE, .take = compact_take},

    {"Watch/Watch", "watch", TYPES(watch_request, watch_response),
     ACCESS_READ, STREAMS, watch_take, watch_resume, watch_release},

    {"Lease/LeaseGrant", "lease/grant", TYPES(lease_grant_request, lease_response),
     ACCESS_WRITE, .take = grant_take},
    {"Lease/LeaseRevoke", "lease/revoke", TYPES(lease_request, bare_response),
     ACCESS_WRITE, .take = revoke_take},
    {"Lease/LeaseKeepAlive", "lease/keepalive", TYPES(lease_request, lease_response),
     ACCESS_WRITE, STREAMS, .take = keep_alive_take, .resume = keep_alive_resume},
    {"Lease/LeaseTimeToLive", "lease/timetolive",
     TYPES(lease_time_to_live_request, lease_time_to_live_response),
     ACCESS_READ, .take = time_to_live_take},
    {"Lease/LeaseLeases", "lease/leases", TYPES(empty, lease_leases_response),
     ACCESS_READ, .take = leases_take},

    /* Patroni lists the members before it authenticates. */
    {"Cluster/MemberList", "cluster/member/list", TYPES(empty, member_list_response),
     ACCESS_READ, IS_OPEN, .take = member_list_take},
    {"Maintenance/Status", "maintenance/status", TYPES(empty, status_response),
     ACCESS_READ, .take = status_take},
    {"Maintenance/Alarm", "maintenance/alarm", TYPES(alarm_request, alarm_response),
     ACCESS_READ, .take = alarm_take},
    {"Maintenance/HashKV", "maintenance/hashkv", TYPES(hash_kv_request, hash_kv_response),
     ACCESS_ADMIN, .take = hash_take},
    {"Maintenance/Defragment", "maintenance/defragment", TYPES(empty, bare_response),
     ACCESS_ADMIN, .take = defragment_take},
    {"Maintenance/MoveLeader", "maintenance/transfer-leadership",
     TYPES(move_leader_request, bare_response),
     ACCESS_ADMIN, IS_POLLED, .take = move_leader_take, .resume = move_leader_resume},
    {"Auth/Authenticate", "auth/authenticate", TYPES(authenticate_request, authenticate_response),
     ACCESS_READ, IS_OPEN, .take = authenticate_take},
};

/* By the starts of the gRPC name and of the JSON path. */
static const struct {
    const char *grpc_name, *json_path, *advice;
} alternatives[] = {
    {"Cluster/", "cluster/", "change the members with 'kv-cli member add' and 'member remove'"},
    {"Maintenance/Snapshot", "maintenance/snapshot",
     "make a backup with 'kv-cli backup', and restore it with 'kv-server restore'"},
    {"Maintenance/Hash", "maintenance/hash", "compare the replicas with 'kv-cli status --verify'"},
    {"Maintenance/Downgrade", "maintenance/downgrade", "see docs/operating/upgrading.md on releases"},
    {"Auth/", "auth/", "tokens and their roles are in the file of 'kv-server --token-file'"},
    {"/v3lockpb.", "lock/", "use 'etcdctl lock', 'kv-cli lock' or clientv3's concurrency package"},
    {"/v3electionpb.", "election/", "use 'etcdctl elect' or clientv3's concurrency package"},
    {"/metrics", "/metrics", "metrics are on the port of 'kv-server --http-listen'"},
    {"", "", "docs/using/etcd.md lists what it serves"},
};
/* clang-format on */

static const char *after(const char *path, const char *start)
{
    return strncmp(path, start, strlen(start)) == 0 ? path + strlen(start) : NULL;
}

/* The part of the path that the tables have, or else all of it. */
static const char *name_of(const struct call *call)
{
    static const char *const versions[] = {"/v3/", "/v3beta/", "/v3alpha/"};
    const char *name = call->is_grpc ? after(call->path, GRPC_PATH_START) : NULL;
    for (size_t i = 0; !call->is_grpc && name == NULL && i < COUNT_OF(versions); i++)
        name = after(call->path, versions[i]);
    if (name == NULL) return call->path;
    return after(name, "kv/lease/") != NULL ? after(name, "kv/") : name; /* Their first place. */
}

static void fail_as_unimplemented(struct call *call, const char *name)
{
    size_t i = 0;
    while (!after(name, call->is_grpc ? alternatives[i].grpc_name : alternatives[i].json_path)) i++;
    struct error text;
    error_set(&text, "Lightcone does not serve %s: %s", call->path, alternatives[i].advice);
    bool is_unknown = i + 1 == COUNT_OF(alternatives) && !call->is_grpc;
    call_fail(call, is_unknown ? GRPC_NOT_FOUND : GRPC_UNIMPLEMENTED, text.message);
}

static bool answer_if_page(struct call *call)
{
    if (call->is_grpc) return false;
    if (strcmp(call->path, "/version") == 0) {
        version_answer(call);
    } else if (strcmp(call->path, "/health") == 0 || strcmp(call->path, "/readyz") == 0) {
        health_answer(call);
    } else if (strcmp(call->path, "/livez") == 0) {
        call_answer_page(call, grpc_http_status(GRPC_OK), "text/plain", bytes_of_string("ok\n"));
    }
    return call_is_finished(call);
}

void method_route(struct call *call)
{
    if (answer_if_page(call)) return;
    const char *name = name_of(call);
    for (size_t i = 0; i < COUNT_OF(methods) && call->method == NULL; i++) {
        const char *known = call->is_grpc ? methods[i].grpc_name : methods[i].json_path;
        if (known != NULL && strcmp(known, name) == 0) call->method = &methods[i];
    }
    if (call->method == NULL) {
        fail_as_unimplemented(call, name);
    } else if (!call->is_post) {
        call_fail(call, GRPC_UNIMPLEMENTED, "Method Not Allowed: use POST");
    } else if (call->is_from_web_page) { /* Any site could make a browser post to loopback. */
        call_fail(call, GRPC_PERMISSION_DENIED, "a web page may not call this port");
    }
}
