// Planar Wilson loops. In temporal gauge, W(r, t) = Re tr L(x, t0) L(x, t0 + t)^+, where L is the
// product of r spatial links from x. Fields here are [time][spatial site], and `neighbours` is the
// three-dimensional table.
#pragma once
#include "colour_matrix.cuh"

// g(x, t) = U_t(x, 0) ... U_t(x, t - 1) for t < times, which may run past the period.
template <class R, int LANES>
KERNEL void temporal_gauge(Index count, Cx<R>* rotation, const Cx<R>* links, int period,
                           int times) {
    FOR_ITEMS(site, count) {
        Matrix<R> g = identity<R>();
        NO_UNROLL for (int t = 0; t < times; t++) {
            matrix(rotation, t * count + site) = g;
            g = product(g, matrix(links, 4 * (t % period * count + site) + 3));
        }
    }
}

// The lines of `length` along `axis`, from those that are one shorter. Their links are rotated to
// temporal gauge on the way.
template <class R, int LANES>
KERNEL void extend_lines(Index count, Cx<R>* lines, const Cx<R>* links, const Cx<R>* rotation,
                         const int* neighbours, Index sites, int period, int axis, int length) {
    FOR_ITEMS(item, count) {
        const Index t = item / sites;
        Index from = item % sites;
        NO_UNROLL for (int step = 1; step < length; step++) from = neighbours[6 * from + 2 * axis];
        const Index to = neighbours[6 * from + 2 * axis];
        const Matrix<R> link = product<Dagger::RIGHT>(
            product(matrix(rotation, t * sites + from),
                    matrix(links, 4 * (t % period * sites + from) + axis)),
            matrix(rotation, t * sites + to));
        matrix(lines, item) = length == 1 ? link : product(matrix(lines, item), link);
    }
}

// sums[t - 1][x] = sum over t0 of Re tr L(x, t0) L(x, t0 + t)^+
template <class R, int LANES>
KERNEL void close_loops(Index count, R* sums, const Cx<R>* lines, Index sites, int period) {
    FOR_ITEMS(item, count) {
        const Index site = item % sites, t = item / sites + 1;
        R sum = 0;
        NO_UNROLL for (int start = 0; start < period; start++) {
            const Matrix<R>& early = matrix(lines, start * sites + site);
            const Matrix<R>& late = matrix(lines, (start + t) * sites + site);
            UNROLL for (int i = 0; i < 3; i++) sum += inner(late.row[i], early.row[i]).re;
        }
        sums[item] = sum;
    }
}
