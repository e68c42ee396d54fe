// Between Laplacian modes and spinor fields. `positions` maps a lexicographic site to its place
// in a spinor field.
#include "complex.cuh"

// On one time slice of `count` sites, lane l becomes source `first` + l = spin x modes + mode;
// lanes past the last source become zero. `vectors` is [mode][site][colour].
template <class R, int LANES>
KERNEL void place_sources(Index count, R* __restrict__ field, const Cx<R>* __restrict__ vectors,
                          const int* __restrict__ positions, int modes, int first) {
    FOR_ITEMS(site, count) FOR_EACH_LANE(lane) {
        const int spin = (first + lane) / modes, mode = (first + lane) % modes;
        R* spinor = field + Index(positions[site]) * 24 * LANES + lane;
        for (int i = 0; i < 12; i++) {
            const Cx<R> value =
                i / 3 == spin ? vectors[(mode * count + site) * 3 + i % 3] : Cx<R>{};
            spinor[2 * i * LANES] = value.re, spinor[(2 * i + 1) * LANES] = value.im;
        }
    }
}

// out[lexicographic site][colour][spin][lane] = conj(field), ready for a product with the modes.
template <class R, int LANES>
KERNEL void gather_conjugate(Index count, Cx<R>* __restrict__ out, const R* __restrict__ field,
                             const int* __restrict__ positions) {
    FOR_ITEMS(site, count) {
        const R* spinor = field + Index(positions[site]) * 24 * LANES;
        for (int i = 0; i < 12; i++) FOR_EACH_LANE(lane)
            out[(12 * site + i % 3 * 4 + i / 3) * LANES + lane] = {
                spinor[2 * i * LANES + lane], -spinor[(2 * i + 1) * LANES + lane]};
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
