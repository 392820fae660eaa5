/* Saves a solved node before its first child, so that the second starts from the same basis and
 * multipliers. It also keeps round-off from building up across the tree. An entry of the stack
 * is the node's arrays and then its shape, which gives their size. */
#include <string.h>

#include "active_set.h"

/* Copies the memory from data up to end, to or from at + offset. With at NULL, it only counts.
 * Returns the offset after it. */
static size_t transfer_array(void *data, void *end, unsigned char *at, size_t offset, int saving) {
    size_t bytes = (size_t)((char *)end - (char *)data);
    if (at)
        memcpy(saving ? at + offset : data, saving ? data : at + offset, bytes);
    return offset + bytes;
}

/* Likewise for the node's arrays. Without HM_USES_COLUMNS the rows' values are left out, as a
 * warm start recomputes them. */
static size_t transfer(hm_qp *qp, const hm_shape *shape, unsigned char *at, int saving) {
    size_t size =
        transfer_array(qp->basis, qp->basis + shape->slots * shape->stride, at, 0, saving);
    size = transfer_array(qp->multiplier, qp->value + qp->n + HM_USES_COLUMNS * qp->m, at, size,
                          saving);
    size = transfer_array(qp->lb, qp->cost, at, size, saving);
    size = transfer_array(qp->active, qp->picked, at, size, saving);
    size = transfer_array(qp->side, qp->row_state + qp->m, at, size, saving);
    hm_charge(qp, HM_WORK(SNAPSHOT, 1) + HM_WORK(COPY, at ? size / 4 : 0));
    return size;
}

/* Without memory of its own, the stack takes what the fixed variables leave of the basis. */
static unsigned char *stack_of(const hm_qp *qp) {
    return qp->memory->snapshots ? qp->memory->snapshots
                                 : (unsigned char *)(qp->basis + qp->basis_room);
}

HM_LINKAGE int hm_save_node(hm_qp *qp) {
    if (qp->snapshot_top == 0)
        qp->basis_room = qp->basis_used;
    size_t size = transfer(qp, &qp->shape, NULL, 1) + sizeof(hm_shape);
    size_t room = qp->memory->snapshots ? qp->memory->snapshot_bytes
                                        : (size_t)((unsigned char *)qp->normal - stack_of(qp));
    if (size > room - qp->snapshot_top || !hm_has_snapshots(qp))
        return 0;
    transfer(qp, &qp->shape, stack_of(qp) + qp->snapshot_top, 1);
    qp->snapshot_top += size;
    memcpy(stack_of(qp) + qp->snapshot_top - sizeof(hm_shape), &qp->shape, sizeof(hm_shape));
    return 1;
}

HM_LINKAGE void hm_pop_node(hm_qp *qp, int restore) {
    hm_shape shape;
    qp->snapshot_top -= sizeof(hm_shape);
    memcpy(&shape, stack_of(qp) + qp->snapshot_top, sizeof(hm_shape));
    qp->snapshot_top -= transfer(qp, &shape, NULL, 0);
    if (restore) {
        transfer(qp, &shape, stack_of(qp) + qp->snapshot_top, 0);
        qp->shape = shape;
        hm_clear(qp->moved, qp->n);
    }
}
