// The processor's limits, which the benchmarks compare the kernels with.
#include "common.cuh"

// Each item does `rounds` x CHAINS independent multiply-adds in every lane.
constexpr int CHAINS = 12;

template <class R, int LANES>
KERNEL void multiply_add(Index count, R* __restrict__ values, int rounds, R factor, R offset) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(item, count) FOR_LANES(lane) {
        R* mine = values + item * CHAINS * LANES + lane;
        V x[CHAINS];
        UNROLL for (int i = 0; i < CHAINS; i++) x[i] = load<V>(mine + i * LANES);
        for (int round = 0; round < rounds; round++)
            UNROLL for (int i = 0; i < CHAINS; i++) x[i] = x[i] * factor + offset;
        UNROLL for (int i = 0; i < CHAINS; i++) store(mine + i * LANES, x[i]);
    }
}

// y += x, on `count` rows of LANES numbers: two reads and a write.
template <class R, int LANES>
KERNEL void stream_add(Index count, R* __restrict__ y, const R* __restrict__ x) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(row, count) FOR_LANES(lane) {
        const Index at = row * LANES + lane;
        store(y + at, load<V>(y + at) + load<V>(x + at));
    }
}
