// Momentum projection of a block (site, colour, re/im, column): out(x) = exp(i p.x) in(x).
#pragma once
#include "complex.cuh"

// An item is LANES columns of one site, which has `groups` such items.
template <class R, int LANES>
KERNEL void apply_phase(Index count, R* __restrict__ out, const R* __restrict__ in,
                        const Cx<R>* __restrict__ phases, int groups) {
    using V = Vec<R, LANES>;
    const Index columns = Index(groups) * LANES;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        const Index site = item / groups, column = item % groups * LANES + lane;
        UNROLL for (int colour = 0; colour < 3; colour++) {
            const Index row = 3 * site + colour;
            put(out + column, row, columns, mul(phases[site], get<V>(in + column, row, columns)));
        }
    }
}
