#include "tests/unit/audit/revision_story.h"

#include "tracer/record/detail.h"

static struct arena details;

void revision_story_end(void)
{
    story_end();
    arena_free(&details);
}

static struct bytes keep(struct buffer *detail)
{
    struct bytes kept = arena_copy(&details, buffer_bytes(detail));
    buffer_free(detail);
    return kept;
}

struct trace_request story_request(const Request *request, uint64_t term)
{
    struct buffer detail = {0};
    detail_put_operands(&detail, request, term);
    return REQUEST(.action = request->action, .key = bytes_of_field(request->key),
                   .limit = request->limit, .detail = keep(&detail));
}

struct trace_reply story_reply(const Reply *reply)
{
    struct buffer detail = {0};
    detail_put_results(&detail, reply);
    return REPLY(.sequence = reply->sequence, .outcome = reply->outcome,
                 .position = reply->position, .more = reply->more, .number = reply->number,
                 .revision = reply->revision, .detail = keep(&detail));
}

void story_put_three(void)
{
    story_run(&alice, 1, PUT("a", "1"), WROTE_AT(1, 2));
    story_run(&alice, 1, PUT("b", "2"), WROTE_AT(2, 3));
    story_run(&alice, 1, PUT("c", "3"), WROTE_AT(3, 4));
}

void story_assert_holds(void)
{
    assert_levels(story_audit(), "HHHH");
    cr_assert_str_eq(story_levels(&streamed.findings.whole), "HHHH");
    cr_assert(story_certificate_verifies());
    cr_assert_eq(story_verify_streaming(), PROOF_VALID);
}
