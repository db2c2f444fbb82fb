/* Tokens, their roles, and what a certificate allows. See docs/operating/security.md. */
#pragma once

#include "proto/support/error.h"

#define TOKEN_SIZE_MIN 16
#define TOKEN_SIZE_MAX 256
#define TOKENS_MAX 256
#define TOKEN_DIGEST_SIZE 32
#define CLIENT_SECRET_SIZE 32

/* Each includes those before it. */
enum access { ACCESS_NONE, ACCESS_READ, ACCESS_WRITE, ACCESS_ADMIN };

/* In a certificate, for every id. A replacement needs it, since the leader chooses its id. */
#define REPLICA_ANY UINT32_MAX

/* What a connection keeps of its token, to look it up again when the tokens have changed. */
struct token_digest {
    uint8_t bytes[TOKEN_DIGEST_SIZE];
};

/* What the other end's certificate says, once it is verified. All zeroes if it showed none. */
struct certificate {
    bool is_present;
    bool is_collector;
    uint32_t replica;         /* 0 if it is no replica's. */
    struct token_digest name; /* Of its common name. */
};

static inline bool certificate_names_replica(const struct certificate *certificate, uint64_t id)
{
    return certificate->replica == id || certificate->replica == REPLICA_ANY;
}

/* A daemon's rules. All zeroes lets everybody do everything. */
struct access_policy {
    bool has_tls;
    size_t token_count;
    struct {
        uint8_t digest[TOKEN_DIGEST_SIZE];
        enum access access;
    } tokens[TOKENS_MAX];

    /* Without TLS, replicas show each other the first admin token. Empty otherwise. */
    char replica_token[TOKEN_SIZE_MAX + 1];
};

static inline bool access_is_guarded(const struct access_policy *policy)
{
    return policy->has_tls || policy->token_count > 0;
}

const char *access_name(enum access access);

/* Reads lines of ROLE TOKEN, or ROLE certificate NAME. Set `has_tls` first. No error quotes the
 * file. */
bool access_load_tokens(struct access_policy *policy, const char *path, struct error *error);

/* Reads a client's file, which holds one token. */
bool access_load_token(const char *path, char token[TOKEN_SIZE_MAX + 1], struct error *error);

/* ACCESS_NONE comes with the reason. The time taken says nothing about any token. */
enum access access_of_client(const struct access_policy *policy,
                             const struct certificate *certificate, struct bytes token,
                             struct error *why);

/* No token has the digest of a name. */
struct token_digest access_digest_name(struct bytes common_name);

/* What a client is known by: its token, or without one its certificate's name. */
struct token_digest access_credential(const struct certificate *certificate, struct bytes token);
enum access access_of_digest(const struct access_policy *policy, const struct token_digest *digest);

bool access_allows(enum access held, enum access needed, struct error *why);

/* Whether the other end may speak as that replica. */
bool access_check_replica(const struct access_policy *policy, const struct certificate *certificate,
                          struct bytes token, uint64_t replica, struct error *why);

/* A client's id is a hash of a secret that it shows to replicas only. So whoever learns the id,
 * from a trace or a backup, still cannot use its session or file events in its name. */
uint64_t access_client_id(struct bytes secret);
