#include "proto/wire/access.h"

#include "proto/schema/limits.h"
#include "proto/support/cursor.h"
#include "proto/support/unicode.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdio.h>

#define LINE_SIZE_MAX 1024
#define FILE_SIZE_MAX (1024 * KIB)
#define BLANKS " \t"

const char *access_name(enum access access)
{
    static const char *const names[] = {"none", "read-only", "read-write", "admin"};
    return names[access];
}

static void digest_secret(struct bytes secret, uint8_t digest[TOKEN_DIGEST_SIZE])
{
    REQUIRE(SHA256(secret.data, secret.size, digest) != NULL);
}

static struct token_digest digest_token(struct bytes token)
{
    struct token_digest digest;
    digest_secret(token, digest.bytes);
    return digest;
}

struct token_digest access_digest_name(struct bytes common_name)
{
    struct token_digest digest = digest_token(common_name);
    for (size_t i = 0; i < TOKEN_DIGEST_SIZE; i++) digest.bytes[i] = (uint8_t)~digest.bytes[i];
    return digest;
}

struct token_digest access_credential(const struct certificate *certificate, struct bytes token)
{
    return token.size > 0 ? digest_token(token) : certificate->name;
}

/* Looks at every entry, so that neither a near miss nor the place of a match shows in the time. */
enum access access_of_digest(const struct access_policy *policy, const struct token_digest *digest)
{
    unsigned found = ACCESS_NONE;
    for (size_t i = 0; i < policy->token_count; i++) {
        unsigned matches =
            CRYPTO_memcmp(digest->bytes, policy->tokens[i].digest, TOKEN_DIGEST_SIZE) == 0;
        found |= matches * (unsigned)policy->tokens[i].access;
    }
    return (enum access)found;
}

static enum access look_up(const struct access_policy *policy, struct bytes token)
{
    struct token_digest digest = digest_token(token);
    return access_of_digest(policy, &digest);
}

static bool check_token(const char *token, struct error *error)
{
    size_t size = strlen(token);
    for (size_t i = 0; i < size; i++) {
        if (token[i] < '!' || token[i] > '~')
            return error_set(error, "a token must be printable ASCII");
    }
    return (size >= TOKEN_SIZE_MIN && size <= TOKEN_SIZE_MAX) ||
           error_set(error, "a token must be %d to %d characters", TOKEN_SIZE_MIN, TOKEN_SIZE_MAX);
}

/* Gets a line's words, without its comment. Those that it lacks are NULL. */
typedef bool line_reader(void *context, char *const words[4], struct error *error);

static bool read_text(const char *path, struct buffer *text, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (file == NULL) return error_from_errno(error, "open %s", path);
    text->size = fread(buffer_reserve(text, FILE_SIZE_MAX + 1), 1, FILE_SIZE_MAX + 1, file);
    bool ok = !ferror(file) || error_from_errno(error, "read %s", path);
    fclose(file);
    if (text->size > FILE_SIZE_MAX)
        return error_set(error, "%s is larger than the limit of %zu KiB", path,
                         FILE_SIZE_MAX / KIB);
    return ok && (unicode_decode(text, error) || error_wrap(error, "%s", path));
}

static bool read_lines(const char *path, line_reader *take, void *context, struct error *error)
{
    struct buffer text = {0};
    bool ok = read_text(path, &text, error);
    buffer_put_u8(&text, '\0');
    char *line = (char *)text.data, *end = line + text.size - 1;
    for (unsigned number = 1; ok && line < end; number++) {
        size_t size = strcspn(line, "\r\n");
        char *next = line + size + (strncmp(line + size, "\r\n", 2) == 0 ? 2 : 1);
        ok = (size <= LINE_SIZE_MAX && (line[size] != '\0' || line + size == end)) ||
             error_set(error, "it is not text of at most %d bytes", LINE_SIZE_MAX);
        line[size] = '\0';
        char *words[4] = {NULL};
        char *rest = NULL;
        for (size_t i = 0; i < COUNT_OF(words); i++) {
            char *word = strtok_r(i == 0 ? line : NULL, BLANKS, &rest);
            if (word == NULL || word[0] == '#') break;
            words[i] = word;
        }
        ok = ok && (words[0] == NULL || take(context, words, error));
        if (!ok) error_wrap(error, "%s, line %u", path, number);
        line = next;
    }
    OPENSSL_cleanse(text.data, text.size);
    buffer_free(&text);
    return ok;
}

static bool take_role_and_token(void *context, char *const words[4], struct error *error)
{
    struct access_policy *policy = context;
    enum access access = ACCESS_ADMIN;
    while (access != ACCESS_NONE && strcmp(words[0], access_name(access)) != 0) access--;
    bool is_name = words[2] != NULL && words[3] == NULL && strcmp(words[1], "certificate") == 0;
    if (access == ACCESS_NONE || words[1] == NULL || (words[2] != NULL && !is_name))
        return error_set(error, "expected read-only, read-write or admin, and then a token, or "
                                "the word certificate and a common name");
    if (is_name && !policy->has_tls) return error_set(error, "a certificate's role needs TLS");
    if (!is_name && !check_token(words[1], error)) return false;
    struct bytes token = bytes_of_string(words[is_name ? 2 : 1]);
    struct token_digest digest = is_name ? access_digest_name(token) : digest_token(token);
    if (access_of_digest(policy, &digest) != ACCESS_NONE)
        return error_set(error, "the %s is listed twice", is_name ? "name" : "token");
    if (policy->token_count == TOKENS_MAX)
        return error_set(error, "there may be at most %d tokens", TOKENS_MAX);

    memcpy(policy->tokens[policy->token_count].digest, digest.bytes, TOKEN_DIGEST_SIZE);
    policy->tokens[policy->token_count++].access = access;
    if (access == ACCESS_ADMIN && !policy->has_tls && policy->replica_token[0] == '\0')
        bytes_copy_to(policy->replica_token, token);
    return true;
}

bool access_load_tokens(struct access_policy *policy, const char *path, struct error *error)
{
    if (!read_lines(path, take_role_and_token, policy, error)) return false;
    return policy->token_count > 0 || error_set(error, "%s holds no token", path);
}

static bool take_token(void *context, char *const words[4], struct error *error)
{
    char *token = context;
    if (token[0] != '\0' || words[1] != NULL)
        return error_set(error, "a client's file holds one token and nothing else");
    if (!check_token(words[0], error)) return false;
    memcpy(token, words[0], strlen(words[0]) + 1);
    return true;
}

bool access_load_token(const char *path, char token[TOKEN_SIZE_MAX + 1], struct error *error)
{
    token[0] = '\0';
    if (!read_lines(path, take_token, token, error)) return false;
    return token[0] != '\0' || error_set(error, "%s holds no token", path);
}

enum access access_of_client(const struct access_policy *policy,
                             const struct certificate *certificate, struct bytes token,
                             struct error *why)
{
    if (policy->token_count == 0) {
        if (!policy->has_tls || certificate->is_present) return ACCESS_ADMIN;
        error_set(why, "a client certificate is required");
        return ACCESS_NONE;
    }
    struct token_digest credential = access_credential(certificate, token);
    enum access access = access_of_digest(policy, &credential);
    if (access == ACCESS_NONE)
        error_set(why, token.size > 0 ? "the token is not valid" : "a token is required");
    return access;
}

bool access_allows(enum access held, enum access needed, struct error *why)
{
    return held >= needed || error_set(why, "that needs the %s role, and the token's is %s",
                                       access_name(needed), access_name(held));
}

bool access_check_replica(const struct access_policy *policy, const struct certificate *certificate,
                          struct bytes token, uint64_t replica, struct error *why)
{
    if (!policy->has_tls)
        return policy->token_count == 0 || look_up(policy, token) == ACCESS_ADMIN ||
               error_set(why, "without TLS, a replica needs an admin token in its --token-file");
    if (!certificate->is_present)
        return error_set(why, "replica %" PRIu64 " showed no certificate", replica);
    if (certificate->replica == 0)
        return error_set(why, "the certificate of replica %" PRIu64 " is not a replica's", replica);
    return certificate_names_replica(certificate, replica) ||
           error_set(why, "replica %" PRIu64 " showed the certificate of replica %u", replica,
                     certificate->replica);
}

uint64_t access_client_id(struct bytes secret)
{
    uint8_t digest[TOKEN_DIGEST_SIZE];
    digest_secret(secret, digest);
    return load_u64(digest) | CLIENT_ID_BIT;
}
