#include <limits.h>

#include "kernels.h"

/* Where the runs of four lines overlap, one pass over `to` serves them all. */
static void add_four_lines(hm_real *to, const hm_real *factor, const int *line,
                           const hm_matrix *matrix) {
    int first[4], from = 0, end = INT_MAX;
    const hm_real *values[4];
    for (int k = 0; k < 4; k++) {
        first[k] = matrix->index[matrix->start[line[k]]];
        from = first[k] > from ? first[k] : from;
        end = first[k] + matrix->run[line[k]] < end ? first[k] + matrix->run[line[k]] : end;
    }
    if (end <= from) {
        for (int k = 0; k < 4; k++)
            hm_add_line(to, factor[k], matrix, line[k]);
        return;
    }
    for (int k = 0; k < 4; k++) {
        int start = matrix->start[line[k]], run = matrix->run[line[k]];
        values[k] = matrix->value + start + (from - first[k]);
        hm_add_scaled(to + first[k], factor[k], matrix->value + start, from - first[k]);
        hm_add_scaled(to + end, factor[k], values[k] + (end - from), first[k] + run - end);
        for (int i = start + run; i < matrix->start[line[k] + 1]; i++)
            to[matrix->index[i]] += factor[k] * matrix->value[i];
    }
    hm_pack a = hm_splat(factor[0]), b = hm_splat(factor[1]);
    hm_pack c = hm_splat(factor[2]), d = hm_splat(factor[3]);
    for (int i = 0; i < end - from; i += HM_LANES) {
        hm_pack sum = hm_load(to + from + i) + a * hm_load(values[0] + i) + b * hm_load(values[1] + i);
        hm_store(to + from + i, sum + c * hm_load(values[2] + i) + d * hm_load(values[3] + i));
    }
}

HM_LINKAGE void hm_add_lines(hm_real *to, const hm_real *factor, const hm_matrix *matrix,
                             int lines) {
    enum { LONG_RUN = 24 };
    int waiting[4], count = 0;
    hm_real factors[4];
    for (int line = 0; line < lines; line++) {
        if (factor[line] == 0)
            continue;
        if (hm_run(matrix, line) < LONG_RUN) {
            hm_add_line(to, factor[line], matrix, line);
            continue;
        }
        waiting[count] = line;
        factors[count++] = factor[line];
        if (count == 4) {
            add_four_lines(to, factors, waiting, matrix);
            count = 0;
        }
    }
    for (int k = 0; k < count; k++)
        hm_add_line(to, factors[k], matrix, waiting[k]);
}

HM_LINKAGE hm_real hm_line_dot(const hm_matrix *matrix, int line, const hm_real *x,
                               hm_real *magnitude) {
    int k = matrix->start[line], end = matrix->start[line + 1], run = hm_run(matrix, line);
    hm_real sum = 0, size = 0;
    if (run) {
        const hm_real *values = matrix->value + k, *from = x + matrix->index[k];
        hm_pack sums = hm_splat(0), sizes = sums;
        for (int i = 0; i < run; i += HM_LANES) {
            hm_pack terms = hm_load(values + i) * hm_load(from + i);
            sums += terms;
            sizes += hm_pack_abs(terms);
        }
        sum = hm_sum(sums);
        size = hm_sum(sizes);
    }
    for (k += run; k < end; k++) {
        hm_real term = matrix->value[k] * x[matrix->index[k]];
        sum += term;
        size += hm_abs(term);
    }
    *magnitude += size;
    return sum;
}

HM_LINKAGE void hm_combine_rows(hm_real *to, int length, const hm_real *rows, int stride,
                                const hm_real *factor, const hm_index *picked, int count) {
    int i = 0;
    /* Four sums at a time hide the latency of the additions. */
    for (; HM_LANES > 1 && i + 4 * HM_LANES <= length; i += 4 * HM_LANES) {
        hm_pack a = hm_splat(0), b = a, c = a, d = a;
        for (int k = 0; k < count; k++) {
            const hm_real *row = rows + picked[k] * stride + i;
            hm_pack factors = hm_splat(factor[k]);
            a += factors * hm_load(row);
            b += factors * hm_load(row + HM_LANES);
            c += factors * hm_load(row + 2 * HM_LANES);
            d += factors * hm_load(row + 3 * HM_LANES);
        }
        hm_store(to + i, a);
        hm_store(to + i + HM_LANES, b);
        hm_store(to + i + 2 * HM_LANES, c);
        hm_store(to + i + 3 * HM_LANES, d);
    }
    for (; i < length; i += HM_LANES) {
        hm_pack sum = hm_splat(0);
        for (int k = 0; k < count; k++)
            sum += hm_splat(factor[k]) * hm_load(rows + picked[k] * stride + i);
        hm_store(to + i, sum);
    }
}

HM_LINKAGE void hm_subtract_outer(hm_real *rows, int stride, const hm_real *left, int count,
                                  const hm_real *right, int length) {
    int i = 0;
    /* A strip of `right` stays in registers while it goes down the rows. */
    for (; HM_LANES > 1 && i + 4 * HM_LANES <= length; i += 4 * HM_LANES) {
        hm_pack a = hm_load(right + i), b = hm_load(right + i + HM_LANES);
        hm_pack c = hm_load(right + i + 2 * HM_LANES), d = hm_load(right + i + 3 * HM_LANES);
        for (int k = 0; k < count; k++) {
            if (left[k] == 0)
                continue;
            hm_real *row = rows + k * stride + i;
            hm_pack factors = hm_splat(left[k]);
            hm_store(row, hm_load(row) - factors * a);
            hm_store(row + HM_LANES, hm_load(row + HM_LANES) - factors * b);
            hm_store(row + 2 * HM_LANES, hm_load(row + 2 * HM_LANES) - factors * c);
            hm_store(row + 3 * HM_LANES, hm_load(row + 3 * HM_LANES) - factors * d);
        }
    }
    for (int k = 0; i < length && k < count; k++)
        if (left[k] != 0)
            hm_add_scaled(rows + k * stride + i, -left[k], right + i, length - i);
}
