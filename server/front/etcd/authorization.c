/* Lightcone's tokens and roles, in etcd's terms. A password is a token, and Authenticate hands it
 * back. Every call is judged by its own token, or else by the connection's certificate. */
#include "server/front/etcd/internal.h"

static void deny(struct call *call, const char *why, enum grpc_status status, const char *text)
{
    admission_log_denial(call_link(call), why);
    call_fail(call, status, text);
}

/* Returns false if the replica has no room for another client. */
static bool admit(struct call *call)
{
    struct link *link = call_link(call);
    struct error why;
    call->credential = link->token;
    if (link->access != ACCESS_NONE || admission_admit_client(link, call->access, &why))
        return true;
    call_fail(call, GRPC_UNAVAILABLE, why.message);
    call->stream.session->operations->wind_down(call->stream.session);
    return false;
}

bool call_authenticate(struct call *call)
{
    struct link *link = call_link(call);
    struct error why;
    call->access = admission_authenticate(link, buffer_bytes(&call->token), &why);
    if (call->access != ACCESS_NONE)
        return admit(call) && call_check_access(call, call->method->access);
    if (admission_policy(link)->token_count == 0) {
        deny(call, why.message, GRPC_UNAUTHENTICATED, why.message);
    } else if (call_has_trait(call, IS_OPEN)) {
        return true;
    } else if (call->token.size == 0) {
        deny(call, why.message, ETCD_NO_USER);
    } else {
        deny(call, why.message, ETCD_INVALID_TOKEN);
    }
    return false;
}

bool call_check_access(struct call *call, enum access needed)
{
    struct error why;
    if (access_allows(call->access, needed, &why)) return true;
    deny(call, why.message, ETCD_DENIED);
    return false;
}

/* The tokens can change while a stream lasts, or between a call's headers and its message. */
bool call_check_credential(struct call *call)
{
    const struct access_policy *policy = admission_policy(call_link(call));
    if (policy->token_count == 0 || call_is_finished(call)) return true;
    call->access = access_of_digest(policy, &call->credential);
    if (call->access != ACCESS_NONE) return call_check_access(call, call->method->access);
    deny(call, "its token was revoked", ETCD_INVALID_TOKEN);
    return false;
}

void authenticate_take(struct call *call, const void *message)
{
    const Etcd__AuthenticateRequest *asked = message;
    struct link *link = call_link(call);
    if (admission_policy(link)->token_count == 0) {
        call_fail(call, ETCD_AUTH_IS_OFF);
        return;
    }
    struct error why = {.message = "the password is empty"};
    struct bytes token = bytes_of_string(asked->password);
    call->access = token.size > 0 ? admission_authenticate(link, token, &why) : ACCESS_NONE;
    if (call->access == ACCESS_NONE) {
        deny(call, why.message, ETCD_AUTH_FAILED);
    } else if (admit(call)) {
        Etcd__AuthenticateResponse response = ETCD__AUTHENTICATE_RESPONSE__INIT;
        response.token = asked->password;
        response_send_message(call, node_status(call_node(call)).revision, &response.base);
    }
}
