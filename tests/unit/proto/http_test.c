#include "proto/support/metrics.h"
#include "proto/wire/http.h"
#include "tests/unit/proto/fixtures.h"

Test(http, a_head_is_complete_only_at_its_blank_line)
{
    struct bytes head =
        bytes_of_string("GET /metrics?a=b HTTP/1.1\r\nX-Authorization: Bearer no\r\n"
                        "authorization:  bearer  yes \r\n\r\n");
    struct http_request request;
    for (size_t size = 0; size < head.size; size++)
        cr_assert_eq(http_parse(bytes_of(head.data, size), &request), HTTP_INCOMPLETE);
    cr_assert_eq(http_parse(head, &request), HTTP_COMPLETE);
    cr_assert(bytes_equal(request.method, bytes_of_string("GET")));
    cr_assert(bytes_equal(request.path, bytes_of_string("/metrics")));
    cr_assert(bytes_equal(request.token, bytes_of_string("yes")));
}

Test(http, a_head_that_never_ends_is_refused)
{
    struct buffer head = {0};
    buffer_printf(&head, "GET / HTTP/1.1\r\nCookie: %*s\r\n\r\n", (int)HTTP_HEAD_SIZE_MAX, "x");
    cr_assert_eq(http_parse(buffer_bytes(&head), &(struct http_request){0}), HTTP_MALFORMED);
    buffer_free(&head);
}

static struct http_request parse_with(struct buffer *head, const char *headers)
{
    struct http_request request;
    head->size = 0;
    buffer_printf(head, "POST / HTTP/1.1\r\nHost: here:80\r\n%s\r\n\r\n", headers);
    cr_assert_eq(http_parse(buffer_bytes(head), &request), HTTP_COMPLETE);
    return request;
}

Test(http, a_password_is_all_that_follows_the_first_colon)
{
    const char *const cases[][2] = {{"Authorization: Basic dTpwOnE=", "p:q"},
                                    {"Authorization: Basic OnNlY3JldA==", "secret"},
                                    {"Authorization: Basic dXNlcg==", ""},
                                    {"Authorization: Basic OnNlY3J!dA==", ""}};
    struct buffer head = {0}, password = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        password.size = 0;
        http_put_password(&password, parse_with(&head, cases[i][0]).basic);
        cr_assert_str_eq(buffer_string(&password), cases[i][1]);
    }
    buffer_free(&head);
    buffer_free(&password);
}

Test(http, a_request_from_another_sites_page_is_known)
{
    struct buffer head = {0};
    cr_assert_not(parse_with(&head, "Accept: */*").is_cross_site);
    cr_assert_not(parse_with(&head, "Origin: http://here:80").is_cross_site);
    cr_assert_not(
        parse_with(&head, "Origin: https://proxy\r\nSec-Fetch-Site: same-origin").is_cross_site);
    cr_assert(parse_with(&head, "Origin: http://here:81").is_cross_site);
    cr_assert(parse_with(&head, "Origin: null").is_cross_site);
    cr_assert(parse_with(&head, "Sec-Fetch-Site: same-site").is_cross_site);
    buffer_free(&head);
}

Test(metrics, a_histogram_is_cumulative_and_its_bounds_are_inclusive)
{
    struct duration_histogram histogram = {0};
    const uint64_t durations_us[] = {50, 51, 1000, 60000000};
    for (size_t i = 0; i < COUNT_OF(durations_us); i++)
        duration_histogram_add(&histogram, durations_us[i]);
    struct buffer out = {0};
    metrics_put_histogram(&out, "t", "a=\"b\"", &histogram);
    const char *const lines[] = {"_bucket{a=\"b\",le=\"5e-05\"} 1\n",
                                 "le=\"0.0005\"} 2\n",
                                 "le=\"0.001\"} 3\n",
                                 "le=\"10\"} 3\n",
                                 "le=\"+Inf\"} 4\n",
                                 "lightcone_t_sum{a=\"b\"} 60.001101\n",
                                 "lightcone_t_count{a=\"b\"} 4\n"};
    for (size_t i = 0; i < COUNT_OF(lines); i++) assert_contains(buffer_string(&out), lines[i]);
    buffer_free(&out);
}
