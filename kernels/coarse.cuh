// Restriction, prolongation and the coarse operator: small matrix products with the lanes as columns.
//
// The basis is [block][chirality][site][6][mode]: each block and chirality has `modes` vectors.
// A coarse field is [block][chirality][mode][re, im][lane]. `modes` is a multiple of TILE.
#include "complex.cuh"

// Output rows that a thread keeps in registers.
constexpr int TILE = 6;

// sum[i] += matrix[i * stride] x, or the same with the matrix conjugated
template <bool CONJ, class V, class R>
INLINE void add_column(Cx<V> (&sum)[TILE], const Cx<R>* matrix, int stride, Cx<V> x) {
    UNROLL for (int i = 0; i < TILE; i++) sum[i] = mul_add<CONJ>(sum[i], matrix[i * stride], x);
}

// coarse = basis^+ fine. count = blocks x 2 x modes / TILE.
template <class R, int LANES>
KERNEL void restrict_field(Index count, R* __restrict__ coarse, const R* __restrict__ fine,
                           const Cx<R>* __restrict__ basis, int block_volume, int modes) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index half = item / (modes / TILE), tile = item % (modes / TILE);
        const Cx<R>* vectors = basis + half * block_volume * 6 * modes + TILE * tile;
        const R* field = fine + (half / 2 * block_volume * 24 + half % 2 * 12) * LANES + lane;
        Cx<V> sum[TILE] = {};
        for (int site = 0; site < block_volume; site++, field += 24 * LANES)
            NO_UNROLL for (int c = 0; c < 6; c++, vectors += modes)
                add_column<true>(sum, vectors, 1, get<V>(field, c, LANES));
        UNROLL for (int i = 0; i < TILE; i++) put(coarse + lane, TILE * item + i, LANES, sum[i]);
    }
}

// fine = basis coarse. count = 2 x sites, ordered like the basis.
template <class R, int LANES>
KERNEL void prolong_field(Index count, R* __restrict__ fine, const R* __restrict__ coarse,
                          const Cx<R>* __restrict__ basis, int block_volume, int modes) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index half = unsigned(item) / block_volume;
        const Index site = half / 2 * block_volume + unsigned(item) % block_volume;
        Cx<V> sum[TILE] = {};
        NO_UNROLL for (int mode = 0; mode < modes; mode++)
            add_column<false>(sum, basis + item * 6 * modes + mode, modes,
                              get<V>(coarse + lane, half * modes + mode, LANES));
        UNROLL for (int c = 0; c < 6; c++) put(fine + lane, 12 * site + half % 2 * 6 + c, LANES, sum[c]);
    }
}

// Copy the first `used` lanes of a field into the basis, from mode `first` on. count = 12 x sites.
template <class R, int LANES>
KERNEL void store_modes(Index count, Cx<R>* __restrict__ basis, const R* __restrict__ fine,
                        int block_volume, int modes, int first, int used) {
    FOR_ITEMS(element, count) FOR_EACH_LANE(lane) {
        const Index site = element / 12, half = site / block_volume * 2 + element % 12 / 6;
        const Index row = (half * block_volume + site % block_volume) * 6 + element % 6;
        if (lane < used)
            basis[row * modes + first + lane] = {fine[2 * element * LANES + lane],
                                                 fine[(2 * element + 1) * LANES + lane]};
    }
}

// out[site] = add[site] + sum over `terms` of matrix[site][term] in[next[site][term]], with `size`
// components a site. Matrices are [site][size / TILE][term][column][TILE].
// A null `add` stands for zero; out may be add. count = sites x size / TILE.
template <class R, int LANES>
KERNEL void coarse_hop(Index count, R* out, const R* add, const R* __restrict__ in,
                       const Cx<R>* __restrict__ matrices, const int* __restrict__ next, int terms,
                       int size) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index site = item / (size / TILE);
        const Cx<R>* matrix = matrices + item * terms * size * TILE;
        Cx<V> sum[TILE] = {};
        if (add) UNROLL for (int i = 0; i < TILE; i++) sum[i] = get<V>(add + lane, TILE * item + i, LANES);
        for (int term = 0; term < terms; term++) {
            const R* field = in + Index(next[site * terms + term]) * size * 2 * LANES + lane;
            NO_UNROLL for (int column = 0; column < size; column++, matrix += TILE)
                add_column<false>(sum, matrix, 1, get<V>(field, column, LANES));
        }
        UNROLL for (int i = 0; i < TILE; i++) put(out + lane, TILE * item + i, LANES, sum[i]);
    }
}

// gram[block][chirality] = basis^+ basis. Scalar: LANES = 1. count = blocks x 2 x modes^2 / TILE.
template <class R, int LANES>
KERNEL void basis_gram(Index count, Cx<R>* __restrict__ gram, const Cx<R>* __restrict__ basis,
                       int block_volume, int modes) {
    FOR_ITEMS(item, count) {
        const Index half = TILE * item / (modes * modes);
        const int row = TILE * item / modes % modes, column = TILE * item % modes;
        const Cx<R>* vectors = basis + half * block_volume * 6 * modes;
        Cx<R> sum[TILE] = {};
        for (int k = 0; k < 6 * block_volume; k++, vectors += modes)
            add_column<false>(sum, vectors + column, 1, conj(vectors[row]));
        UNROLL for (int i = 0; i < TILE; i++) gram[TILE * item + i] = sum[i];
    }
}
