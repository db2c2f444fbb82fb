#include "client/etcd/source.h"

#include "proto/etcd/etcd.pb-c.h"

#include <ctype.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>

#define ATTEMPTS_MAX 5
#define RETRY_PAUSE_MS 500

/* etcd limits a page only by its number of keys. So that number follows the sizes seen so far, and
 * an answer that is far too large all the same is dropped and asked for again. */
#define PAGE_KEYS_FIRST 16
#define PAGE_SIZE_WANTED (4 * MIB)
#define ANSWER_SIZE_MAX (32 * MIB)

static const uint8_t zero_byte[1];
static const ProtobufCBinaryData no_bound = {1, (uint8_t *)zero_byte};

static bool load_tls(SSL_CTX *context, const struct tls_files *files, struct error *error)
{
    if ((files->certificate == NULL) != (files->key == NULL))
        return error_set(error, "--from-cert and --from-key go together");
    if (files->authority == NULL) {
        SSL_CTX_set_default_verify_paths(context);
    } else if (SSL_CTX_load_verify_file(context, files->authority) != 1) {
        return error_set(error, "load the authority %s: %s", files->authority, grpc_tls_reason());
    }
    if (files->certificate == NULL) return true;
    if (SSL_CTX_use_certificate_chain_file(context, files->certificate) != 1)
        return error_set(error, "load the certificate %s: %s", files->certificate,
                         grpc_tls_reason());
    /* An encrypted key must fail, and not ask a terminal for its passphrase. */
    SSL_CTX_set_default_passwd_cb_userdata(context, (char *)"");
    return (SSL_CTX_use_PrivateKey_file(context, files->key, SSL_FILETYPE_PEM) == 1 &&
            SSL_CTX_check_private_key(context) == 1) ||
           error_set(error, "load %s as the unencrypted key of %s: %s", files->key,
                     files->certificate, grpc_tls_reason());
}

bool source_open(struct source *source, const struct source_settings *settings, struct error *error)
{
    *source = (struct source){.settings = *settings,
                              .call.response_size_max = ANSWER_SIZE_MAX,
                              .page_limit = PAGE_KEYS_FIRST};
    if (!etcd_url_parse(bytes_of_string(settings->url), &source->url, error))
        return error_wrap(error, "--from");
    const struct tls_files *files = &settings->tls;
    bool has_files = files->authority != NULL || files->certificate != NULL || files->key != NULL;
    if (source->url.scheme == SCHEME_HTTP && has_files)
        return error_set(error, "--from-ca, --from-cert and --from-key need an https:// URL");
    if (source->url.scheme != SCHEME_HTTPS && !has_files) return true;
    source->tls = SSL_CTX_new(TLS_client_method());
    REQUIRE(source->tls != NULL && SSL_CTX_set_min_proto_version(source->tls, TLS1_2_VERSION) == 1);
    SSL_CTX_set_verify(source->tls, SSL_VERIFY_PEER, NULL);
    return load_tls(source->tls, files, error);
}

static void disconnect(struct source *source)
{
    if (source->is_connected) grpc_close(&source->channel);
    source->is_connected = false;
    source->call.stream = 0;
    free(source->token);
    source->token = NULL;
}

void source_close(struct source *source)
{
    disconnect(source);
    SSL_CTX_free(source->tls);
    grpc_call_free(&source->call);
    arena_free(&source->arena);
}

static bool exchange(struct source *source, const char *method, const ProtobufCMessage *request,
                     struct bytes *answer, struct error *error)
{
    message_pack(grpc_prepare(&source->call), request);
    bool is_ok = grpc_run(&source->channel, &source->call, method, answer, error);
    source->has_answered |= source->call.status != GRPC_NO_STATUS;
    return is_ok;
}

static bool is_token(const char *text)
{
    for (const char *c = text; *c != '\0'; c++) {
        if (!isgraph((unsigned char)*c)) return false;
    }
    return *text != '\0';
}

static bool authenticate(struct source *source, struct error *error)
{
    Etcd__AuthenticateRequest request = ETCD__AUTHENTICATE_REQUEST__INIT;
    request.name = (char *)source->settings.user;
    request.password = (char *)source->settings.password;
    struct bytes answer = {0};
    if (!exchange(source, "/etcdserverpb.Auth/Authenticate", &request.base, &answer, error))
        return strstr(error->message, "authentication is not enabled") != NULL;
    const Etcd__AuthenticateResponse *response =
        message_unpack(&etcd__authenticate_response__descriptor, answer, &source->arena);
    if (response == NULL || !is_token(response->token))
        return error_set(error, "its answer to a password has no token");
    source->channel.token = source->token = copy_string(response->token);
    return true;
}

static bool connect_once(struct source *source, struct error *error)
{
    if (source->is_connected) return true;
    source->is_connected = true;
    source->call.status = GRPC_NO_STATUS;
    source->call.is_too_large = false;
    return grpc_open(&source->channel, &source->url.address, source->tls,
                     source->settings.timeout_ms, error) &&
           (source->settings.user == NULL || authenticate(source, error));
}

/* A member that has never answered is more likely a mistake than an outage. */
static bool may_pass(const struct source *source)
{
    int status = source->call.status;
    return source->has_answered && !source->call.is_too_large &&
           (status == GRPC_NO_STATUS || status == GRPC_UNAVAILABLE ||
            (status == GRPC_UNAUTHENTICATED && source->token != NULL));
}

static bool has_space_at_an_end(const char *password)
{
    return password != NULL && password[0] != '\0' &&
           (isblank((unsigned char)password[0]) ||
            isblank((unsigned char)password[strlen(password) - 1]));
}

static bool explain(struct source *source, struct error *error)
{
    struct error cause = *error;
    int status = source->call.status;
    const char *advice = "";
    if (status == GRPC_OUT_OF_RANGE && strstr(cause.message, "compacted") != NULL) {
        source->failure = SOURCE_COMPACTED;
    } else if (status == GRPC_PERMISSION_DENIED || status == GRPC_UNAUTHENTICATED ||
               strstr(cause.message, "user name is empty") != NULL ||
               strstr(cause.message, "authentication failed") != NULL) {
        source->failure = SOURCE_DENIED;
        advice = has_space_at_an_end(source->settings.password)
                     ? ": the password begins or ends with a space, which counts"
                     : ": give --from-user a user who may read every key, and that user's password";
    } else if (!source->has_answered) {
        advice = source->tls != NULL ? ": check the URL, --from-ca, --from-cert and --from-key"
                                     : ": check the URL, and whether etcd needs https://";
    }
    return error_set(error, "%s%s", cause.message, advice);
}

/* The answer lasts until the next call. */
static bool call(struct source *source, const char *method, const ProtobufCMessage *request,
                 struct bytes *answer, struct error *error)
{
    source->failure = SOURCE_UNREADABLE;
    arena_reset(&source->arena);
    for (unsigned attempt = 1;; attempt++) {
        if (connect_once(source, error) && exchange(source, method, request, answer, error))
            return true;
        bool tries_again = attempt < ATTEMPTS_MAX && may_pass(source);
        disconnect(source);
        if (!tries_again) return explain(source, error);
        poll(NULL, 0, (int)(attempt - 1) * RETRY_PAUSE_MS);
    }
}

static void *ask(struct source *source, const char *method, const ProtobufCMessage *request,
                 const ProtobufCMessageDescriptor *type, struct error *error)
{
    struct bytes answer = {0};
    if (!call(source, method, request, &answer, error)) return NULL;
    void *response = message_unpack(type, answer, &source->arena);
    if (response == NULL) error_set(error, "its answer to %s is malformed", method);
    return response;
}

static Etcd__RangeRequest range_from(ProtobufCBinaryData first, uint64_t revision)
{
    Etcd__RangeRequest request = ETCD__RANGE_REQUEST__INIT;
    request.key = first;
    request.range_end = no_bound;
    request.revision = (int64_t)revision;
    return request;
}

bool source_count(struct source *source, uint64_t *revision, uint64_t *count, struct error *error)
{
    Etcd__RangeRequest request = range_from(no_bound, *revision);
    request.count_only = true;
    const Etcd__RangeResponse *response = ask(source, "/etcdserverpb.KV/Range", &request.base,
                                              &etcd__range_response__descriptor, error);
    if (response == NULL) return false;
    if (response->header == NULL || response->header->revision < 1 || response->count < 0 ||
        (uint64_t)response->header->revision > IMPORT_REVISION_MAX)
        return error_set(error, "its answer has no revision from 1 to 2^55");
    if (*revision == 0) *revision = (uint64_t)response->header->revision;
    *count = (uint64_t)response->count;
    return true;
}

bool source_read_page(struct source *source, uint64_t revision, struct bytes first,
                      struct etcd_page *page, struct error *error)
{
    Etcd__RangeRequest request = range_from(field_of_bytes(first), revision);
    struct bytes answer = {0};
    for (;;) {
        request.limit = (int64_t)source->page_limit;
        if (call(source, "/etcdserverpb.KV/Range", &request.base, &answer, error)) break;
        if (!source->call.is_too_large) return false;
        if (source->page_limit == 1) {
            source->failure = SOURCE_BEYOND_LIMITS;
            return error_set(error, "the first key from %s on has a value of more than %zu bytes",
                             show_key_briefly(first).text, ANSWER_SIZE_MAX);
        }
        source->page_limit = max_u64(source->page_limit / 8, 1);
    }
    if (!etcd_page_read(answer, first, revision, &source->arena, page, error)) {
        if (page->is_beyond_limits) source->failure = SOURCE_BEYOND_LIMITS;
        return false;
    }
    uint64_t fitting = PAGE_SIZE_WANTED * page->key_count / (answer.size + 1);
    source->page_limit =
        max_u64(min_u64(min_u64(fitting, 2 * source->page_limit), ETCD_PAGE_KEYS_MAX), 1);
    return true;
}

static int compare_ids(const void *left, const void *right)
{
    const Lease *a = left, *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

/* It leaves 0 for a lease that has ended since it was listed. */
static bool read_ttl(struct source *source, Lease *lease, struct error *error)
{
    Etcd__LeaseTimeToLiveRequest request = ETCD__LEASE_TIME_TO_LIVE_REQUEST__INIT;
    request.id = lease->id;
    const Etcd__LeaseTimeToLiveResponse *response =
        ask(source, "/etcdserverpb.Lease/LeaseTimeToLive", &request.base,
            &etcd__lease_time_to_live_response__descriptor, error);
    if (response == NULL) return false;
    if (response->grantedttl <= 0) return true;
    if (lease->id <= 0 || (uint64_t)response->grantedttl > LEASE_TTL_MAX_MS / 1000) {
        source->failure = SOURCE_BEYOND_LIMITS;
        return error_set(error,
                         "the lease %" PRId64 " cannot be imported: Lightcone's have positive ids, "
                         "and last at most 9,000,000,000 seconds",
                         lease->id);
    }
    lease->ttl_ms = (uint64_t)response->grantedttl * 1000;
    return true;
}

bool source_list_leases(struct source *source, Lease **leases, size_t *count, struct error *error)
{
    *leases = NULL;
    *count = 0;
    Etcd__Empty request = ETCD__EMPTY__INIT;
    const Etcd__LeaseLeasesResponse *response =
        ask(source, "/etcdserverpb.Lease/LeaseLeases", &request.base,
            &etcd__lease_leases_response__descriptor, error);
    if (response == NULL) return false;
    size_t listed_count = response->n_leases;
    Lease *listed = *leases = reallocate(NULL, listed_count + 1, sizeof *listed);
    for (size_t i = 0; i < listed_count; i++) {
        lease__init(&listed[i]);
        listed[i].id = response->leases[i]->id;
    }
    qsort(listed, listed_count, sizeof *listed, compare_ids);
    for (size_t i = 0; i < listed_count; i++) {
        if (!read_ttl(source, &listed[i], error)) return false;
        if (listed[i].ttl_ms != 0) listed[(*count)++] = listed[i];
    }
    return true;
}
