// Between a time slice of a spinor field and a matrix [lexicographic site][colour][spin][lane],
// which the Laplacian modes multiply.
#include "complex.cuh"

// The `count` spinors of `field` from such a matrix.
template <class R, int LANES>
KERNEL void place_sources(Index count, R* __restrict__ field, const Cx<R>* __restrict__ matrix) {
    FOR_ITEMS(site, count) for (int i = 0; i < 12; i++) FOR_EACH_LANE(lane) {
        const Cx<R> value = matrix[(12 * site + i % 3 * 4 + i / 3) * LANES + lane];
        R* component = field + (24 * site + 2 * i) * LANES + lane;
        component[0] = value.re, component[LANES] = value.im;
    }
}

// out = weight conj(field), or with `add` that is added to `out`. `positions` has each of the
// `count` sites' place in the field.
template <class R, int LANES>
KERNEL void gather_conjugate(Index count, Cx<R>* __restrict__ out, const R* __restrict__ field,
                             const int* __restrict__ positions, R weight, int add) {
    FOR_ITEMS(site, count) {
        const R* spinor = field + Index(positions[site]) * 24 * LANES;
        for (int i = 0; i < 12; i++) FOR_EACH_LANE(lane) {
            Cx<R>& entry = out[(12 * site + i % 3 * 4 + i / 3) * LANES + lane];
            const Cx<R> value = {weight * spinor[2 * i * LANES + lane],
                                 -weight * spinor[(2 * i + 1) * LANES + lane]};
            entry = add ? entry + value : value;
        }
    }
}

// Change the sign of the field on the time slices t with flipped[t] != 0.
template <class R, int LANES>
KERNEL void flip_slices(Index count, R* __restrict__ field, const int* __restrict__ times,
                        const int* __restrict__ flipped) {
    FOR_ITEMS(site, count) if (flipped[times[site]]) FOR_LANES(lane) {
        R* spinor = field + site * 24 * LANES + lane;
        UNROLL for (int i = 0; i < 24; i++)
            store(spinor + i * LANES, -load<Vec<R, LANES>>(spinor + i * LANES));
    }
}
