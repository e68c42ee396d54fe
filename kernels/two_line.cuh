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

struct Table { Index first_factor, factors, first_tile, tiles, rows; };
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

template <class R, int LANES>
INLINE void add_tile(R* sums, const R* sink, const R* source, Index next, Index length) {
    using V = Vec<R, LANES>;
    FOR_LANES(lane) {
        Cx<V> sum[4];
        UNROLL for (int k = 0; k < 4; k++) sum[k] = get<V>(sums + lane, k, LANES);
        NO_UNROLL for (Index k = 0; k < length; k++) {
            const Cx<V> l0 = get<V>(sink + lane, k, LANES);
            const Cx<V> l1 = get<V>(sink + next + lane, k, LANES);
            UNROLL for (int b = 0; b < 2; b++) {
                const Cx<V> r = get<V>(source + b * next + lane, k, LANES);
                sum[b] = mul_add<true>(sum[b], r, l0);
                sum[2 + b] = mul_add<true>(sum[2 + b], r, l1);
            }
        }
        UNROLL for (int k = 0; k < 4; k++) put(sums + lane, k, LANES, sum[k]);
    }
}

// A task is (t, part, table), and a part is every `parts`-th sink mode.
// values is (t, part, tile, sink, source, re/im), with `all_tiles` tiles.
template <class R, int LANES>
TEAM_KERNEL void two_line_traces(Index count, R* values, R* scratch, const R* products,
                                 const Index* tables, const Index* factors, const Index* terms,
                                 const Cx<R>* weights, const Index* tiles, int table_count,
                                 int parts, Index all_tiles, Index row_size, Index team_size) {
    R* rows = scratch + team_index() * team_size;
    FOR_TEAMS(task, count) {
        const Table table = reinterpret_cast<const Table*>(tables)[task % table_count];
        const Factor* my_factors = reinterpret_cast<const Factor*>(factors) + table.first_factor;
        const Tile* my_tiles = reinterpret_cast<const Tile*>(tiles) + table.first_tile;
        const Index t = task / table_count / parts, part = task / table_count % parts;
        R* sums = rows + table.factors * row_size;

        FOR_MEMBERS(k, 8 * table.tiles) FOR_LANES(lane)
            store(sums + k * LANES + lane, Vec<R, LANES>{});
        for (Index i = part; i < table.rows; i += parts) {
            FOR_MEMBERS(k, 4 * table.factors) {
                if (i < my_factors[k / 4].rows)
                    combine<R, LANES>(rows + k / 4 * row_size, products, my_factors[k / 4],
                                      reinterpret_cast<const Term*>(terms), weights, k % 4, t, i);
            }
            team_barrier();
            FOR_MEMBERS(k, table.tiles) {
                const Tile tile = my_tiles[k];
                if (i < tile.rows)
                    add_tile<R, LANES>(sums + 8 * k * LANES, rows + tile.sink * row_size,
                                       rows + tile.source * row_size, row_size, 16 * tile.blocks);
            }
            team_barrier();
        }
        team_barrier();
        R* out = values + 8 * (task / table_count * all_tiles + table.first_tile);
        FOR_MEMBERS(k, 8 * table.tiles) FOR_LANES(lane) {
            if (lane > 0) continue;
            R sum = 0;
            for (int other = 0; other < LANES; other++) sum += sums[k * LANES + other];
            out[k] = sum;
        }
        team_barrier();
    }
}
