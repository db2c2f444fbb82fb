/* What kv-cli import reads: the URL of its source, and the source's answer to a range. Each key of
 * a page that is accepted must be one that a replica accepts too. */
#include "client/etcd/page.h"
#include "client/etcd/url.h"

#define REVISION 1000

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;
    struct etcd_url url;
    if (etcd_url_parse(bytes_of(data, size), &url, &error))
        REQUIRE(url.address.host[0] != '\0' && strpbrk(url.address.text, "/@, ") == NULL);

    struct arena arena = {0};
    struct etcd_page page;
    bool is_read =
        etcd_page_read(bytes_of(data, size), bytes_of("", 1), REVISION, &arena, &page, &error);
    for (size_t i = 0; is_read && i < page.key_count; i++) {
        Import part = IMPORT__INIT;
        part.keys = (KeyValue *[]){&page.keys[i], &page.keys[i + 1]};
        part.n_keys = min_u64(page.key_count - i, 2);
        Request request = REQUEST__INIT;
        request.action = ACTION__IMPORT;
        request.revision = REVISION;
        request.import = &part;
        REQUIRE(page.keys[i].change_count > 0);
        REQUIRE(request_validate(&request, &error) || size > ITEMS_SIZE_MAX);
    }
    arena_free(&arena);
    return 0;
}
