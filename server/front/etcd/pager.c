/* The store's reply holds 4 MiB, and etcd's has no limit. The history makes up the difference: the
 * rest of a range is read at the revision of its beginning, so the whole is still one atomic read.
 */
#include "server/front/etcd/internal.h"

void pager_init(struct pager *pager, const Step *range, Consistency consistency)
{
    pager->options = range->options != NULL ? *range->options : (RangeOptions)RANGE_OPTIONS__INIT;
    pager->step = (Step)STEP__INIT;
    pager->step.key = range->key;
    pager->step.range_end = range->range_end;
    pager->step.options = &pager->options;
    pager->steps[0] = &pager->step;
    pager->request = (Request)REQUEST__INIT;
    pager->request.action = ACTION__READ_TXN;
    pager->request.consistency = consistency;
    pager->request.steps = pager->steps;
    pager->request.n_steps = 1;
}

bool pager_is_needed(const Step *step, const StepResult *result)
{
    uint64_t limit = step->options != NULL ? step->options->limit : 0;
    return result->more && (limit == 0 || result->n_keys < limit);
}

void pager_advance(struct pager *pager, const StepResult *result, uint64_t revision)
{
    RangeOptions *options = &pager->options;
    REQUIRE(pager_is_needed(&pager->step, result));
    if (options->revision == 0) options->revision = revision;
    if (result->n_keys == 0) return; /* Earlier steps had filled the reply. */

    REQUIRE(options->sort_by == ATTRIBUTE__BY_KEY);
    if (options->limit != 0) options->limit -= result->n_keys;
    struct bytes last = bytes_of_field(result->keys[result->n_keys - 1]->key);
    REQUIRE(last.size < sizeof pager->bound);
    bytes_copy_to(pager->bound, last);
    pager->bound[last.size] = 0;
    if (options->descending) {
        pager->step.range_end = field_of_bytes(bytes_of(pager->bound, last.size));
    } else {
        pager->step.key = field_of_bytes(bytes_of(pager->bound, last.size + 1));
    }
}
