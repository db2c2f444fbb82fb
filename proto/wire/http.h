/* As much of HTTP/1.1 as a scraper, a probe or a status page needs: the head of a request, and a
 * last response. */
#pragma once

#include "proto/support/buffer.h"

#define HTTP_HEAD_SIZE_MAX (8 * KIB)

/* It borrows from the input. */
struct http_request {
    struct bytes method;
    struct bytes path;  /* Without the query. */
    struct bytes token; /* From "Authorization: Bearer", or empty. */
    struct bytes basic; /* From "Authorization: Basic", still encoded, or empty. */
    bool is_cross_site; /* A browser says that another site's page made the request. */
};

enum http_result { HTTP_COMPLETE, HTTP_INCOMPLETE, HTTP_MALFORMED };

enum http_result http_parse(struct bytes input, struct http_request *request);

/* Appends the password of a request's `basic`: nothing if that is malformed. */
void http_put_password(struct buffer *out, struct bytes basic);

/* `status` is such as "200 OK", and each of `headers` ends its own line. The caller adds the body.
 */
void http_put_head(struct buffer *out, const char *status, const char *headers, size_t body_size);
