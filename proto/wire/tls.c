#include "proto/wire/tls.h"

#include "proto/schema/limits.h"
#include "proto/support/text.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

#define RECORD_SIZE_MAX (16 * KIB)

/* For TLS 1.2. All of 1.3's suites are as good. */
#define CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20"

struct tls {
    SSL_CTX *context;
    int own_verdict; /* An X509_V_ code. */
};

struct tls_session {
    SSL *ssl;
    enum tls_party party;
    struct certificate peer;
    bool is_open, has_failed, offers_http2;

    /* What OpenSSL reads and writes, for the length of one call. */
    struct bytes input;
    struct buffer *wire;
};

/* The first error in the queue is the cause; the later ones say who passed it on. */
static const char *take_reason(void)
{
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (ERR_SYSTEM_ERROR(code)) return strerror(ERR_GET_REASON(code));
    const char *reason = ERR_reason_error_string(code);
    return reason != NULL ? reason : "it failed";
}

/* All zeroes unless there is exactly one. */
static struct token_digest digest_common_name(const X509 *x509)
{
    const X509_NAME *subject = X509_get_subject_name(x509);
    int at = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (at < 0 || X509_NAME_get_index_by_NID(subject, NID_commonName, at) >= 0)
        return (struct token_digest){0};
    const ASN1_STRING *name = X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, at));
    return access_digest_name(
        bytes_of(ASN1_STRING_get0_data(name), (size_t)ASN1_STRING_length(name)));
}

static struct certificate describe(const X509 *x509)
{
    struct certificate certificate = {.is_present = x509 != NULL};
    if (x509 != NULL) certificate.name = digest_common_name(x509);
    GENERAL_NAMES *names = x509 ? X509_get_ext_d2i(x509, NID_subject_alt_name, NULL, NULL) : NULL;
    struct bytes prefix = bytes_of_string(REPLICA_URI_PREFIX);
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);
        if (name->type != GEN_URI) continue;
        const ASN1_STRING *text = name->d.uniformResourceIdentifier;
        struct bytes uri = bytes_of(ASN1_STRING_get0_data(text), (size_t)ASN1_STRING_length(text));
        uint64_t id;
        certificate.is_collector |= bytes_equal(uri, bytes_of_string(COLLECTOR_URI));
        if (bytes_equal(uri, bytes_of_string(REPLICA_URI_PREFIX "any")))
            certificate.replica = REPLICA_ANY;
        if (certificate.replica == 0 && bytes_start_with(uri, prefix) &&
            text_parse_u64(bytes_of(uri.data + prefix.size, uri.size - prefix.size), &id) &&
            id <= REPLICA_ID_MAX)
            certificate.replica = (uint32_t)id;
    }
    GENERAL_NAMES_free(names);
    return certificate;
}

static bool load_files(SSL_CTX *context, const struct tls_files *files, struct error *error)
{
    if (files->authority == NULL)
        return error_set(error, "TLS needs the authority's certificate (--tls-ca)");
    if ((files->certificate == NULL) != (files->key == NULL))
        return error_set(error, "a certificate (--tls-cert) and its key (--tls-key) go together");
    if (SSL_CTX_load_verify_file(context, files->authority) != 1)
        return error_set(error, "load the authority %s: %s", files->authority, take_reason());
    if (files->certificate == NULL) return true;
    if (SSL_CTX_use_certificate_chain_file(context, files->certificate) != 1)
        return error_set(error, "load the certificate %s: %s", files->certificate, take_reason());
    if (SSL_CTX_use_PrivateKey_file(context, files->key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1)
        return error_set(error, "load %s as the unencrypted key of %s: %s", files->key,
                         files->certificate, take_reason());
    return true;
}

static int verify_own_certificate(SSL_CTX *context)
{
    X509 *own = SSL_CTX_get0_certificate(context);
    if (own == NULL) return X509_V_OK;
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(context, &chain);
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    REQUIRE(check != NULL &&
            X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(context), own, chain) == 1);
    int verdict = X509_verify_cert(check) == 1 ? X509_V_OK : X509_STORE_CTX_get_error(check);
    X509_STORE_CTX_free(check);
    ERR_clear_error();
    return verdict;
}

static int choose_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_size,
                           const unsigned char *offered, unsigned offered_size, void *unused)
{
    static const unsigned char ours[] = "\x02h2\x08http/1.1";
    (void)unused;
    const struct tls_session *session = BIO_get_data(SSL_get_rbio(ssl));
    bool is_agreed =
        session->offers_http2 && offered_size > 0 &&
        SSL_select_next_proto((unsigned char **)chosen, chosen_size, ours, sizeof ours - 1, offered,
                              offered_size) == OPENSSL_NPN_NEGOTIATED;
    return is_agreed ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

struct tls *tls_open(const struct tls_files *files, struct error *error)
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    REQUIRE(context != NULL && SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) == 1 &&
            SSL_CTX_set_cipher_list(context, CIPHERS) == 1);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    /* No resumption: each connection has its certificates checked afresh. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    /* An encrypted key must fail, and not ask a terminal for its passphrase. */
    SSL_CTX_set_default_passwd_cb_userdata(context, (char *)"");
    if (!load_files(context, files, error)) {
        SSL_CTX_free(context);
        return NULL;
    }
    struct tls *tls = allocate(sizeof *tls);
    *tls = (struct tls){context, verify_own_certificate(context)};
    return tls;
}

void tls_close(struct tls *tls)
{
    if (tls != NULL) SSL_CTX_free(tls->context);
    free(tls);
}

void tls_swap(struct tls *a, struct tls *b)
{
    struct tls held = *a;
    *a = *b;
    *b = held;
}

bool tls_trusts_itself(const struct tls *tls, struct error *why)
{
    return tls->own_verdict == X509_V_OK ||
           error_set(why, "%s", X509_verify_cert_error_string(tls->own_verdict));
}

struct certificate tls_identity(const struct tls *tls)
{
    return describe(SSL_CTX_get0_certificate(tls->context));
}

uint64_t tls_expiry(const struct tls *tls)
{
    const X509 *own = SSL_CTX_get0_certificate(tls->context);
    struct tm fields;
    if (own == NULL || ASN1_TIME_to_tm(X509_get0_notAfter(own), &fields) != 1) return 0;
    return (uint64_t)timegm(&fields);
}

static int read_input(BIO *bio, char *out, size_t wanted, size_t *count)
{
    struct tls_session *session = BIO_get_data(bio);
    struct bytes *input = &session->input;
    *count = min_u64(wanted, input->size);
    BIO_clear_retry_flags(bio);
    if (*count == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(out, input->data, *count);
    *input = bytes_of(input->data + *count, input->size - *count);
    return 1;
}

static int write_wire(BIO *bio, const char *data, size_t size, size_t *count)
{
    struct tls_session *session = BIO_get_data(bio);
    buffer_put(session->wire, bytes_of(data, size));
    *count = size;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

/* OpenSSL's own memory BIO would copy everything once more, and keep its largest size. */
static BIO_METHOD *session_method;

static void make_session_method(void)
{
    session_method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "lightcone");
    REQUIRE(session_method != NULL);
    BIO_meth_set_read_ex(session_method, read_input);
    BIO_meth_set_write_ex(session_method, write_wire);
    BIO_meth_set_ctrl(session_method, control);
}

static void expect_host(SSL *ssl, const char *host)
{
    X509_VERIFY_PARAM *rules = SSL_get0_param(ssl);
    if (X509_VERIFY_PARAM_set1_ip_asc(rules, host) == 1) return;
    X509_VERIFY_PARAM_set_hostflags(rules, X509_CHECK_FLAG_NEVER_CHECK_SUBJECT |
                                               X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    REQUIRE(X509_VERIFY_PARAM_set1_host(rules, host, 0) == 1);
    SSL_set_tlsext_host_name(ssl, host);
}

struct tls_session *tls_session_open(struct tls *tls, enum tls_party party, const char *host)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_session_method);
    struct tls_session *session = allocate_zeroed(1, sizeof *session);
    session->party = party;
    session->ssl = SSL_new(tls->context);
    BIO *bio = BIO_new(session_method);
    REQUIRE(session->ssl != NULL && bio != NULL);
    BIO_set_data(bio, session);
    BIO_set_init(bio, 1);
    SSL_set_bio(session->ssl, bio, bio);
    if (party == TLS_ANYONE) {
        SSL_set_accept_state(session->ssl);
    } else {
        expect_host(session->ssl, host);
        SSL_set_connect_state(session->ssl);
    }
    return session;
}

void tls_offer_http2(struct tls_session *session)
{
    session->offers_http2 = true;
}

void tls_session_close(struct tls_session *session)
{
    if (session != NULL) SSL_free(session->ssl);
    free(session);
}

static void explain_failure(struct tls_session *session, struct error *error)
{
    long verdict = SSL_get_verify_result(session->ssl);
    int cause = ERR_GET_REASON(ERR_peek_error());
    const char *reason = take_reason();
    if (verdict != X509_V_OK) {
        error_set(error, "TLS: its certificate is refused: %s",
                  X509_verify_cert_error_string(verdict));
    } else if (cause == SSL_R_WRONG_VERSION_NUMBER || cause == SSL_R_HTTP_REQUEST) {
        error_set(error, "TLS: the other end does not use it");
    } else {
        error_set(error, "TLS: %s%s", cause > SSL_AD_REASON_OFFSET ? "it refuses us: " : "",
                  reason);
    }
}

/* For a call that made no progress. */
static enum tls_state state_after(struct tls_session *session, int result, struct error *error)
{
    int cause = SSL_get_error(session->ssl, result);
    if (cause == SSL_ERROR_WANT_READ) return session->is_open ? TLS_OPEN : TLS_GREETING;
    if (cause == SSL_ERROR_ZERO_RETURN) return TLS_ENDED;
    session->has_failed = true;
    explain_failure(session, error);
    return TLS_FAILED;
}

static bool check_party(struct tls_session *session, struct error *error)
{
    session->peer = describe(SSL_get0_peer_certificate(session->ssl));
    if (session->party == TLS_REPLICA && session->peer.replica == 0)
        return error_set(error, "TLS: its certificate is not a replica's");
    if (session->party == TLS_COLLECTOR && !session->peer.is_collector)
        return error_set(error, "TLS: its certificate is not a collector's");
    return true;
}

enum tls_state tls_receive(struct tls_session *session, struct bytes input, struct buffer *plain,
                           struct buffer *wire, struct error *error)
{
    session->input = input;
    session->wire = wire;
    ERR_clear_error();
    if (!session->is_open) {
        int result = SSL_do_handshake(session->ssl);
        if (result != 1) return state_after(session, result, error);
        if (!check_party(session, error)) return TLS_FAILED;
        session->is_open = true;
    }
    buffer_reserve(plain, input.size + RECORD_SIZE_MAX); /* A record may have begun earlier. */
    for (size_t count;; plain->size += count) {
        uint8_t *room = buffer_reserve(plain, 1);
        if (SSL_read_ex(session->ssl, room, plain->capacity - plain->size, &count) != 1)
            return state_after(session, 0, error);
    }
}

bool tls_is_open(const struct tls_session *session)
{
    return session->is_open;
}

bool tls_send(struct tls_session *session, struct bytes plain, struct buffer *wire)
{
    REQUIRE(session->is_open);
    size_t count;
    session->wire = wire;
    if (!session->has_failed)
        session->has_failed = SSL_write_ex(session->ssl, plain.data, plain.size, &count) != 1;
    return !session->has_failed;
}

void tls_say_goodbye(struct tls_session *session, struct buffer *wire)
{
    session->wire = wire;
    if (!session->has_failed) SSL_shutdown(session->ssl);
    ERR_clear_error();
}

struct certificate tls_peer(const struct tls_session *session)
{
    return session->peer;
}
