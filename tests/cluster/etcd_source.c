#include "tests/cluster/etcd_source.h"

#include "client/etcd/source.h"
#include "proto/etcd/etcd.pb-c.h"

#include <signal.h>
#include <stdlib.h>

#define PUTS_PER_TXN 100

static pid_t pid;
static struct source source; /* For its connection. */

static const char *find_program(void)
{
    const char *named = getenv("LIGHTCONE_ETCD");
    if (named != NULL) return named;
    struct output found =
        process_run(TESTS_DIR "/debian_etcd", WORDS(NULL), NULL, (struct bytes){0});
    if (found.code == 0) return found.out;
    cluster_finish();
    cr_skip_test("Debian's etcd could not be fetched");
    return NULL;
}

const char *etcd_start(bool has_tls)
{
    const char *program = find_program();
    int port = port_reserve(0);
    const char *address = text("127.0.0.1:%d", port);
    const char *url = text("%s://%s", has_tls ? "https" : "http", address);
    const char *peer = text("http://127.0.0.1:%d", port_reserve(0));
    pid = process_start(
        program,
        WORDS("--data-dir", "etcd", "--listen-client-urls", url, "--advertise-client-urls", url,
              "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
              "--initial-cluster", text("default=%s", peer), "--heartbeat-interval", "10",
              "--election-timeout", "100", "--max-request-bytes", "4000000"),
        has_tls ? WORDS("--cert-file", "certs/replica-1.crt", "--key-file", "certs/replica-1.key",
                        "--trusted-ca-file", "certs/ca.crt", "--client-cert-auth")
                : NULL,
        "etcd.log");
    struct source_settings settings = {.url = url, .timeout_ms = PATIENCE_MS};
    if (has_tls)
        settings.tls = (struct tls_files){"certs/mover.crt", "certs/mover.key", "certs/ca.crt"};
    struct error error;
    uint64_t count;
    cr_assert(source_open(&source, &settings, &error), "%s", error.message);
    AWAIT (source_count(&source, &(uint64_t){0}, &count, &error) || process_has_exited(pid))
        ;
    cr_assert_not(process_has_exited(pid), "%s", file_contents("etcd.log").data);
    return address;
}

void etcd_stop(void)
{
    source_close(&source);
    kill(pid, SIGKILL);
    process_wait(pid);
}

static uint64_t call(const char *method, const ProtobufCMessage *request)
{
    struct error error;
    struct bytes answer;
    message_pack(grpc_prepare(&source.call), request);
    cr_assert(
        grpc_run(&source.channel, &source.call, text("/etcdserverpb.%s", method), &answer, &error),
        "%s: %s", method, error.message);
    const Etcd__BareResponse *response =
        message_unpack(&etcd__bare_response__descriptor, answer, &source.arena);
    return response->header != NULL ? (uint64_t)response->header->revision : 0;
}

static ProtobufCBinaryData field(const char *string)
{
    return field_of_bytes(bytes_of_string(string));
}

uint64_t etcd_put(const char *key, const char *value, int64_t lease)
{
    Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
    put.key = field(key);
    put.value = field(value);
    put.lease = lease;
    return call("KV/Put", &put.base);
}

uint64_t etcd_put_many(const char *prefix, unsigned count, size_t value_size)
{
    const char *value = text("%0*d", (int)value_size, 7);
    uint64_t revision = 0;
    for (unsigned done = 0; done < count;) {
        Etcd__PutRequest puts[PUTS_PER_TXN];
        Etcd__RequestOp operations[PUTS_PER_TXN], *pointers[PUTS_PER_TXN];
        Etcd__TxnRequest txn = ETCD__TXN_REQUEST__INIT;
        txn.success = pointers;
        for (size_t i = 0; i < PUTS_PER_TXN && done < count; i++, txn.n_success++) {
            etcd__put_request__init(&puts[i]);
            puts[i].key = field(text("%s%05u", prefix, done++));
            puts[i].value = field(value);
            etcd__request_op__init(pointers[i] = &operations[i]);
            operations[i].kind_case = ETCD__REQUEST_OP__KIND_REQUEST_PUT;
            operations[i].request_put = &puts[i];
        }
        revision = call("KV/Txn", &txn.base);
    }
    return revision;
}

uint64_t etcd_delete(const char *key, const char *range_end)
{
    Etcd__DeleteRangeRequest request = ETCD__DELETE_RANGE_REQUEST__INIT;
    request.key = field(key);
    request.range_end = field(range_end);
    return call("KV/DeleteRange", &request.base);
}

uint64_t etcd_revoke(int64_t lease)
{
    Etcd__LeaseRequest request = ETCD__LEASE_REQUEST__INIT;
    request.id = lease;
    return call("Lease/LeaseRevoke", &request.base);
}

void etcd_grant(int64_t lease, int64_t seconds)
{
    Etcd__LeaseGrantRequest request = ETCD__LEASE_GRANT_REQUEST__INIT;
    request.id = lease;
    request.ttl = seconds;
    call("Lease/LeaseGrant", &request.base);
}

void etcd_compact(uint64_t revision)
{
    Etcd__CompactionRequest request = ETCD__COMPACTION_REQUEST__INIT;
    request.revision = (int64_t)revision;
    call("KV/Compact", &request.base);
}

/* Each of these requests is up to two strings, in the fields that this one has them in. */
static void call_auth(const char *method, const char *first, const char *second)
{
    Etcd__AuthenticateRequest request = ETCD__AUTHENTICATE_REQUEST__INIT;
    request.name = (char *)first;
    request.password = (char *)second;
    call(text("Auth/%s", method), &request.base);
}

void etcd_require_password(const char *password)
{
    call_auth("UserAdd", "root", password);
    call_auth("RoleAdd", "root", "");
    call_auth("UserGrantRole", "root", "root");
    call_auth("AuthEnable", "", "");
}
