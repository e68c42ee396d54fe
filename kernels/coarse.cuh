// Restriction, prolongation and the coarse operator: matrix products with the lanes as columns.
//
// The basis is [block][chirality][site][6][mode][re, im], with `modes` modes.
// A coarse field is [block][chirality][mode][re, im][lane]. `modes` is a multiple of TILE.
#include "complex.cuh"
#include "span.cuh"

// Output rows that a thread keeps in registers.
constexpr int TILE = 6;

template <class R> INLINE const Cx<R>* as_complex(const R* parts) {
    return reinterpret_cast<const Cx<R>*>(parts);
}

// sum[i] += matrix[i * stride] x, or the same with the matrix conjugated
template <bool CONJ, class V, class R>
INLINE void add_column(Cx<V> (&sum)[TILE], const Cx<R>* matrix, int stride, Cx<V> x) {
    UNROLL for (int i = 0; i < TILE; i++) sum[i] = mul_add<CONJ>(sum[i], matrix[i * stride], x);
}

// coarse = basis^+ fine. count = blocks x 2 x modes / TILE.
template <class R, int LANES>
KERNEL void restrict_field(Index count, R* __restrict__ coarse, const R* __restrict__ fine,
                           const R* __restrict__ basis, int block_volume, int modes) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index half = item / (modes / TILE), tile = item % (modes / TILE);
        const Cx<R>* vectors = as_complex(basis) + half * block_volume * 6 * modes;
        // The tiles take turns to fetch the next block.
        const Cx<R>* upcoming = vectors + (modes + TILE * tile) * block_volume * 6;
        vectors += TILE * tile;
        const R* field = fine + (half / 2 * block_volume * 24 + half % 2 * 12) * LANES + lane;
        Cx<V> sum[TILE] = {};
        for (int site = 0; site < block_volume; site++, field += 24 * LANES) {
            if (tile == 0) prefetch_all<12 * LANES>(field + 8 * 24 * LANES);
            OVERLAP_FEW_LOADS for (int c = 0; c < 6; c++, vectors += modes, upcoming += TILE) {
                prefetch_all<1>(upcoming);
                add_column<true>(sum, vectors, 1, get<V>(field, c, LANES));
            }
        }
        UNROLL for (int i = 0; i < TILE; i++) put(coarse + lane, TILE * item + i, LANES, sum[i]);
    }
}

// fine = basis coarse. count = 2 x sites, ordered like the basis.
template <class R, int LANES>
KERNEL void prolong_field(Index count, R* __restrict__ fine, const R* __restrict__ coarse,
                          const R* __restrict__ basis, int block_volume, int modes) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index half = unsigned(item) / block_volume;
        const Index site = half / 2 * block_volume + unsigned(item) % block_volume;
        Cx<V> sum[TILE] = {};
        const Cx<R>* vectors = as_complex(basis) + item * 6 * modes;
        prefetch_all<12 * LANES>(fine + (24 * (site + 4) + half % 2 * 12) * LANES);
        OVERLAP_LOADS for (int mode = 0; mode < modes; mode++) {
            prefetch_all<1>(vectors + 6 * (3 * modes + mode));
            add_column<false>(sum, vectors + mode, modes,
                              get<V>(coarse + lane, half * modes + mode, LANES));
        }
        UNROLL for (int c = 0; c < 6; c++)
            put(fine + lane, 12 * site + half % 2 * 6 + c, LANES, sum[c]);
    }
}

// Copy the first `used` lanes of a field into the basis, from mode `first` on. count = 12 x sites.
template <class R, int LANES>
KERNEL void store_modes(Index count, R* __restrict__ basis, const R* __restrict__ fine,
                        int block_volume, int modes, int first, int used) {
    FOR_ITEMS(element, count) FOR_EACH_LANE(lane) {
        const Index site = element / 12, half = site / block_volume * 2 + element % 12 / 6;
        const Index row = (half * block_volume + site % block_volume) * 6 + element % 6;
        if (lane < used)
            UNROLL for (int part = 0; part < 2; part++)
                basis[2 * (row * modes + first + lane) + part] =
                    fine[(2 * element + part) * LANES + lane];
    }
}

template <class V> INLINE void negate(Cx<V> (&sum)[TILE]) {
    UNROLL for (int i = 0; i < TILE; i++) sum[i] = {-sum[i].re, -sum[i].im};
}

// out = keep old + weight (add + K in - old), where (K in)[site] is the sum over `terms` of
// matrix[site][term] in[next[site][term]], with `size` components a site. The terms whose bits are
// set in negated[site] are subtracted. From `sites` on, `next` points into `ghosts`.
// Matrices are [site][size / TILE][term][column][TILE]. An item of the span is a site's tile.
// A null `old`, `add` or `negated` stands for zero, and out may be `old` or `add`.
template <class R, int LANES>
KERNEL void coarse_hop(Index count, R* out, const R* old, const R* add, const R* __restrict__ in,
                       const R* __restrict__ ghosts, int sites, const Cx<R>* __restrict__ matrices,
                       const int* __restrict__ next, const int* __restrict__ negated, int terms,
                       int size, R keep, R weight_re, R weight_im, int first, int skip) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(task, count) FOR_LANES(lane) {
        const Index item = in_span(task, count, first, skip);
        const Index site = item / (size / TILE);
        const Cx<R>* matrix = matrices + item * terms * size * TILE;
        Cx<V> sum[TILE] = {};
        if (add) UNROLL for (int i = 0; i < TILE; i++)
            sum[i] = get<V>(add + lane, TILE * item + i, LANES);
        unsigned signs = negated ? negated[site] : 0;
        for (int term = 0; term < terms; term++, signs >>= 1) {
            const int from = next[site * terms + term];
            const R* field = from < sites ? in + Index(from) * size * 2 * LANES + lane
                                          : ghosts + Index(from - sites) * size * 2 * LANES + lane;
            if (signs & 1) negate(sum);
            OVERLAP_LOADS for (int column = 0; column < size; column++, matrix += TILE)
                add_column<false>(sum, matrix, 1, get<V>(field, column, LANES));
            if (signs & 1) negate(sum);
        }
        UNROLL for (int i = 0; i < TILE; i++) {
            const Cx<V> start = old ? get<V>(old + lane, TILE * item + i, LANES) : Cx<V>{};
            put(out + lane, TILE * item + i, LANES,
                mul_add(scale(keep, start), Cx<R>{weight_re, weight_im}, sum[i] - start));
        }
    }
}
