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

// out[lexicographic site][colour][spin][lane] = conj(field) times its time slice's weight, ready
// for a product with the modes. With `add`, that is added to `out`.
template <class R, int LANES>
KERNEL void gather_conjugate(Index count, Cx<R>* __restrict__ out, const R* __restrict__ field,
                             const int* __restrict__ positions, const R* __restrict__ weights,
                             int slice_sites, int add) {
    FOR_ITEMS(site, count) {
        const R* spinor = field + Index(positions[site]) * 24 * LANES;
        const R weight = weights[int(site) / slice_sites];
        for (int i = 0; i < 12; i++) FOR_EACH_LANE(lane) {
            Cx<R>& entry = out[(12 * site + i % 3 * 4 + i / 3) * LANES + lane];
            const Cx<R> value = {weight * spinor[2 * i * LANES + lane],
                                 -weight * spinor[(2 * i + 1) * LANES + lane]};
            entry = add ? entry + value : value;
        }
    }
}

// From that product, [t][sink mode][sink spin][lane] with `count` rows of lanes, to the sources
// from `first` on in tau[t][sink spin][source spin][sink mode][source mode].
template <class R, int LANES>
KERNEL void store_projection(Index count, Cx<R>* __restrict__ tau,
                             const Cx<R>* __restrict__ product, int modes, int first) {
    FOR_ITEMS(row, count) FOR_EACH_LANE(lane) {
        const int spin = (first + lane) / modes, mode = (first + lane) % modes;
        const Index block = (row / 4 / modes * 4 + row % 4) * 4 + spin;
        const Index entry = (block * modes + row / 4 % modes) * modes + mode;
        if (spin < 4) tau[entry] = conj(product[row * LANES + lane]);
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
