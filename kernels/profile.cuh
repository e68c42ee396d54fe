// The smearing operator box = V V^+ between pairs of sites of a time slice.
#include "complex.cuh"

// norms[width][pair] = Tr[box(far, near) box(near, far)], from each of the ascending `widths` of
// leading modes. `pairs` is [pair][near, far] and `vectors` is [mode][site][colour].
template <class R, int LANES>
KERNEL void box_norms(Index count, R* __restrict__ norms, const Cx<R>* __restrict__ vectors,
                      const int* __restrict__ pairs, const int* __restrict__ widths,
                      int width_count, Index sites) {
    FOR_ITEMS(pair, count) {
        const Cx<R>* near = vectors + 3 * Index(pairs[2 * pair]);
        const Cx<R>* far = vectors + 3 * Index(pairs[2 * pair + 1]);
        Cx<R> box[9] = {};
        int mode = 0;
        NO_UNROLL for (int width = 0; width < width_count; width++) {
            NO_UNROLL for (; mode < widths[width]; mode++) {
                const Index start = 3 * sites * mode;
                UNROLL for (int i = 0; i < 9; i++)
                    box[i] = mul_add<true>(box[i], near[start + i % 3], far[start + i / 3]);
            }
            R sum = 0;
            UNROLL for (int i = 0; i < 9; i++) sum += abs2(box[i]);
            norms[width * count + pair] = sum;
        }
    }
}
