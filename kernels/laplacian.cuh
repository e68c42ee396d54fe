// Covariant differences on one time slice.
// A block of vectors is [site][colour][re, im][column], with `groups` x LANES columns.
// Links are [site][axis][3][3] and `next` is [site][+x, -x, +y, -y, +z, -z].
#include "complex.cuh"

#ifdef __CUDACC__
// Left to itself, ptxas spills on sm_90 to save a few registers. Eight resident blocks allow 64.
#undef KERNEL
#define KERNEL __global__ __launch_bounds__(ITEM_THREADS, 8)
#endif

// sum += U_axis(x) v(x + axis), or U_axis(x - axis)^+ v(x - axis)
template <bool BACKWARD, class V, class R>
INLINE void add_shifted(Cx<V> (&sum)[3], const R* in, Index columns, const Cx<R>* links,
                        const int* next, Index site, int axis) {
    const Index from = next[6 * site + 2 * axis + BACKWARD];
    const Cx<R>* link = links + 9 * (3 * (BACKWARD ? from : site) + axis);
    in += 6 * from * columns;
    UNROLL for (int b = 0; b < 3; b++) {
        const Cx<V> v = get<V>(in, b, columns);
        UNROLL for (int a = 0; a < 3; a++)
            sum[a] = mul_add<BACKWARD>(sum[a], link[BACKWARD ? 3 * b + a : 3 * a + b], v);
    }
}

template <class V, class R>
INLINE void add_hopping(Cx<V> (&sum)[3], const R* in, Index columns, const Cx<R>* links,
                        const int* next, Index site) {
    NO_UNROLL for (int axis = 0; axis < 3; axis++) {
        add_shifted<false>(sum, in, columns, links, next, site, axis);
        add_shifted<true>(sum, in, columns, links, next, site, axis);
    }
}

// out = weight (Laplacian - shift) in + keep out: one step of a Chebyshev recurrence.
// `out` starts with site `out_first`, and `in` with `in_first`. With shift = 6 no site reads its
// own value, so the two can be the even and odd halves of a slice. With keep = 0, out is not read.
// The first `skipped` groups are left alone. count = sites of out x (groups - skipped).
template <class R, int LANES>
KERNEL void laplacian(Index count, R* __restrict__ out, const R* __restrict__ in,
                      const Cx<R>* __restrict__ links, const int* __restrict__ next, int groups,
                      int skipped, int out_first, int in_first, R weight, R shift, R keep) {
    using V = Vec<R, LANES>;
    const Index columns = groups * LANES;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index place = unsigned(item) / (groups - skipped), site = out_first + place;
        const Index column = (skipped + unsigned(item) % (groups - skipped)) * LANES + lane;
        const R* field = in + column - 6 * columns * in_first;
        // The same columns of the next site.
        if (lane == 0) UNROLL for (int row = 6; row < 12; row++) {
            prefetch_all<LANES>(out + (6 * place + row) * columns + column);
            UNROLL for (int way = 2; way < 6; way++)
                prefetch_all<LANES>(field + (Index(6) * next[6 * site + way] + row) * columns);
        }
        Cx<V> sum[3] = {};
        if (shift != 6) UNROLL for (int c = 0; c < 3; c++)
            sum[c] = scale(shift - 6, get<V>(field, 3 * site + c, columns));
        add_hopping(sum, field, columns, links, next, site);
        UNROLL for (int c = 0; c < 3; c++) {
            Cx<V> result = scale(-weight, sum[c]);
            if (keep != 0)
                result = result + scale(keep, get<V>(out + column, 3 * place + c, columns));
            put(out + column, 3 * place + c, columns, result);
        }
    }
}

// norms[row][column] = |(Laplacian - values[column]) in|^2 over a row of `length` sites.
// count = rows x groups.
template <class R, int LANES>
KERNEL void laplacian_residuals(Index count, double* __restrict__ norms, const R* __restrict__ in,
                                const R* __restrict__ values, const Cx<R>* __restrict__ links,
                                const int* __restrict__ next, int groups, int length) {
    using V = Vec<R, LANES>;
    const Index columns = groups * LANES;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index row = item / groups, column = item % groups * LANES + lane;
        const V diagonal = load<V>(values + column) - R(6);
        Wide<R, LANES> norm{};
        for (Index site = row * length; site < (row + 1) * length; site++) {
            Cx<V> sum[3];
            UNROLL for (int c = 0; c < 3; c++)
                sum[c] = scale(diagonal, get<V>(in + column, 3 * site + c, columns));
            add_hopping(sum, in + column, columns, links, next, site);
            UNROLL for (int c = 0; c < 3; c++) norm += convert<Wide<R, LANES>>(abs2(sum[c]));
        }
        store(norms + row * columns + column, norm);
    }
}

// out(x) = U_axis(x) in(x + axis) - U_axis(x - axis)^+ in(x - axis). count = sites x groups.
template <class R, int LANES>
KERNEL void derivative(Index count, R* __restrict__ out, const R* __restrict__ in,
                       const Cx<R>* __restrict__ links, const int* __restrict__ next, int groups,
                       int axis) {
    using V = Vec<R, LANES>;
    const Index columns = groups * LANES;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index site = item / groups, column = item % groups * LANES + lane;
        Cx<V> ahead[3] = {}, behind[3] = {};
        add_shifted<false>(ahead, in + column, columns, links, next, site, axis);
        add_shifted<true>(behind, in + column, columns, links, next, site, axis);
        UNROLL for (int c = 0; c < 3; c++)
            put(out + column, 3 * site + c, columns, ahead[c] - behind[c]);
    }
}
