/* Saves a node before its first child, so that the second starts from the same basis and
 * multipliers. It also keeps rounding errors from building up across the tree. */
#include <string.h>

#include "tree.h"

/* Copies the node's arrays to or from the stack at `at`, or nowhere. Returns their size. */
static size_t transfer(hm_workspace *w, const hm_shape *shape, unsigned char *at, int saving) {
    const struct {
        void *data;
        size_t bytes;
    } parts[] = {
        {w->basis, sizeof(hm_real) * (size_t)(shape->loose * shape->stride)},
        {w->multiplier, sizeof(hm_real) * (size_t)(w->cost - w->multiplier)},
        {w->member, sizeof(hm_index) * (size_t)(w->picked - w->member)},
        {w->side, (size_t)(w->verdict - w->side)},
    };
    size_t size = 0;
    for (int k = 0; k < 4; size += parts[k++].bytes)
        if (at)
            memcpy(saving ? at + size : parts[k].data, saving ? parts[k].data : at + size,
                   parts[k].bytes);
    return size;
}

HM_LINKAGE int hm_save_node(hm_workspace *w) {
    size_t size = transfer(w, &w->shape, NULL, 1);
    if (size + sizeof(hm_shape) > w->memory->snapshot_bytes - w->snapshot_top)
        return 0;
    unsigned char *at = w->memory->snapshots + w->snapshot_top;
    transfer(w, &w->shape, at, 1);
    memcpy(at + size, &w->shape, sizeof(hm_shape));
    w->snapshot_top += size + sizeof(hm_shape);
    return 1;
}

HM_LINKAGE void hm_pop_node(hm_workspace *w, int restore) {
    hm_shape shape;
    w->snapshot_top -= sizeof(hm_shape);
    memcpy(&shape, w->memory->snapshots + w->snapshot_top, sizeof(hm_shape));
    w->snapshot_top -= transfer(w, &shape, NULL, 0);
    if (restore) {
        transfer(w, &shape, w->memory->snapshots + w->snapshot_top, 0);
        w->shape = shape;
        hm_clear(w->moved, w->n);
    }
}
