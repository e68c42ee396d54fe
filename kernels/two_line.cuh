// Traces with two quark lines between the slices, as dot products
//
//   Tr[V tau W g5 tau^+ g5] = sum of L conj(R),   L = g5 V tau,   R = tau g5 W^+.
//
// BLAS has multiplied tau by each elemental. For one sink mode i at a time, a team applies the
// gamma matrices to those products, which gives a row of each L and R in its scratch space, and
// adds up the rows' dot products in tiles of 2 x 2. Lanes are source modes j, LANES to a block.
// The records below are written by contraction/tile_tables.py.
#pragma once
#include "complex.cuh"

struct Table { Index first_factor, factors, first_tile, tiles; };
// An L or an R. Its gamma matrices mix one spin index and leave the other, the spectator.
struct Factor { Index rows, blocks, mixed_step, spectator_step, first_term[5]; };
struct Term { Index rows, blocks, offset, time_step, row_step, spectator_step, imaginary; };
struct Tile { Index sink, source, rows, blocks; };

// One value of the mixed spin index of a factor's row, as (block, spin pair, re/im, lane).
template <class R, int LANES>
INLINE void combine(R* __restrict__ out, const R* __restrict__ products, const Factor& factor,
                    const Term* terms, const Cx<R>* weights, int mixed, Index t, Index i) {
    using V = Vec<R, LANES>;
    const Index first = factor.first_term[mixed], last = factor.first_term[mixed + 1];
    const Index blocks = factor.blocks, step = factor.spectator_step;
    out += mixed * factor.mixed_step * 2 * LANES;
    for (Index block = 0; block < blocks; block++) FOR_LANES(lane) {
        Cx<V> sum[4] = {};
        for (Index k = first; k < last; k++) {
            const Term& term = terms[k];
            if (i >= term.rows || block >= term.blocks) continue;
            const R* in = products + term.offset + t * term.time_step + i * term.row_step +
                          block * LANES + lane;
            UNROLL for (int spin = 0; spin < 4; spin++) {
                const R* at = in + spin * term.spectator_step;
                const Cx<V> value = {load<V>(at), load<V>(at + term.imaginary)};
                sum[spin] = mul_add(sum[spin], weights[k], value);
            }
        }
        UNROLL for (int spin = 0; spin < 4; spin++)
            put(out + lane, 16 * block + spin * step, LANES, sum[spin]);
    }
}

// Left to itself, GCC loads each value again for every use, and the loads then limit the speed.
template <class V, class R> INLINE Cx<V> get_once(const R* row, Index k, Index stride) {
#ifdef __CUDACC__
    return get<V>(row, k, stride);
#else
    using Once = const volatile typename Simd<R, LENGTH<V>>::unaligned;
    return {*reinterpret_cast<Once*>(row + 2 * k * stride),
            *reinterpret_cast<Once*>(row + (2 * k + 1) * stride)};
#endif
}

template <class R, int LANES>
INLINE void add_tile(R* sums, const R* sink, const R* source, Index next, Index length) {
    using V = Vec<R, LANES>;
    FOR_LANES(lane) {
        Cx<V> sum[4];
        UNROLL for (int k = 0; k < 4; k++) sum[k] = get<V>(sums + lane, k, LANES);
        NO_UNROLL for (Index k = 0; k < length; k++) {
            const Cx<V> l0 = get_once<V>(sink + lane, k, LANES);
            const Cx<V> l1 = get_once<V>(sink + next + lane, k, LANES);
            UNROLL for (int b = 0; b < 2; b++) {
                const Cx<V> r = get_once<V>(source + b * next + lane, k, LANES);
                sum[b] = mul_add<true>(sum[b], r, l0);
                sum[2 + b] = mul_add<true>(sum[2 + b], r, l1);
            }
        }
        UNROLL for (int k = 0; k < 4; k++) put(sums + lane, k, LANES, sum[k]);
    }
}

// Adds sink mode i to the sums of one table's tiles.
template <class R, int LANES>
INLINE void add_row(R* sums, R* rows, Index row_size, const R* products, const Table& table,
                    const Factor* factors, const Term* terms, const Cx<R>* weights,
                    const Tile* tiles, Index t, Index i) {
    FOR_MEMBERS(k, 4 * table.factors) {
        const Factor& factor = factors[table.first_factor + k / 4];
        if (i < factor.rows)
            combine<R, LANES>(rows + k / 4 * row_size, products, factor, terms, weights, k % 4, t,
                              i);
    }
    team_barrier();
    FOR_MEMBERS(k, table.tiles) {
        const Index number = table.first_tile + k;
        const Tile tile = tiles[number];
        if (i < tile.rows)
            add_tile<R, LANES>(sums + 8 * number * LANES, rows + tile.sink * row_size,
                               rows + tile.source * row_size, row_size, 16 * tile.blocks);
    }
    team_barrier();
}

// A task is (t, part), and a part is every `parts`-th sink mode. A task's values are
// (tile, sink, source, re/im), and lie `task_step` after those of the task before.
template <class R, int LANES>
TEAM_KERNEL void two_line_traces(Index count, R* values, R* scratch, const R* products,
                                 const Index* tables, const Index* factors, const Index* terms,
                                 const Cx<R>* weights, const Index* tiles, int table_count,
                                 int tile_count, int modes, int parts, Index task_step,
                                 Index row_size, Index team_size) {
    R* sums = scratch + team_index() * team_size;
    R* rows = sums + Index(8) * tile_count * LANES;
    FOR_TEAMS(task, count) {
        FOR_MEMBERS(k, 8 * tile_count) FOR_LANES(lane)
            store(sums + k * LANES + lane, Vec<R, LANES>{});
        team_barrier();
        for (int i = task % parts; i < modes; i += parts)
            for (int k = 0; k < table_count; k++)
                add_row<R, LANES>(sums, rows, row_size, products,
                                  reinterpret_cast<const Table*>(tables)[k],
                                  reinterpret_cast<const Factor*>(factors),
                                  reinterpret_cast<const Term*>(terms), weights,
                                  reinterpret_cast<const Tile*>(tiles), task / parts, i);
        FOR_MEMBERS(k, 8 * tile_count) FOR_LANES(lane) {
            if (lane > 0) continue;
            R sum = 0;
            for (int other = 0; other < LANES; other++) sum += sums[k * LANES + other];
            values[task * task_step + k] = sum;
        }
        team_barrier();
    }
}
