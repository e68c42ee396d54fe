// Half a Schwarz cycle: improve z towards D z = rhs on every block of one colour, with z held
// fixed outside the block. One team solves one block, by Gauss-Seidel sweeps that alternate
// between its even and odd sites. Unlike minimal-residual steps they need no sums and no vector
// updates, and only the source has to be kept beside z.
#include "wilson.cuh"

// `count` blocks from `first_block` on, each of `even` even sites followed by `odd` odd ones.
// `sweeps` is even. A non-null `residual` receives rhs - D z on those blocks; it may be rhs.
// `scratch` has a block's worth of spinors for each team.
template <class R, int LANES>
TEAM_KERNEL void sap_blocks(Index count, R* z, R* residual, const R* rhs,
                            const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                            const Cx<R>* __restrict__ inverse, const int* __restrict__ next,
                            R* scratch, int first_block, int even, int odd, int sweeps) {
    using V = Vec<R, LANES>;
    constexpr Index SITE = SPINOR * LANES;
    const int volume = even + odd;
    FOR_TEAMS(task, count) FOR_LANES(lane) {
        const int start = (first_block + int(task)) * volume;
        const Within block{0, start, volume};
        // rhs less the hops from outside the block
        R* source = scratch + team_index() * SITE * volume + lane;
        FOR_MEMBERS(i, volume) {
            const Index site = start + i;
            prefetch_all<SITE>(rhs + SITE * (site + LOOKAHEAD));
            Spinor<V> sum = get_spinor<V, LANES>(rhs + lane, site);
            hop<SUBTRACT, LANES>(sum, z + lane, links, next, site, Outside{0, start, volume});
            put_spinor<LANES>(source, i, sum);
        }
        team_barrier();
        for (int sweep = 0; sweep < sweeps; sweep++) {
            const int first = sweep % 2 ? even : 0;
            FOR_MEMBERS(i, sweep % 2 ? odd : even) {
                const Index site = start + first + i;
                if (sweep < 2) {
                    prefetch_all<CLOVER>(inverse + CLOVER * (site + LOOKAHEAD));
                    prefetch_all<CLOVER>(links + CLOVER * (site + LOOKAHEAD));
                }
                Spinor<V> sum = get_spinor<V, LANES>(source, first + i);
                hop<SUBTRACT, LANES>(sum, z + lane, links, next, site, block);
                put_spinor<LANES>(z + lane, site, clover_times(inverse, site, sum));
            }
            team_barrier();
        }
        if (!residual) continue;
        FOR_MEMBERS(i, even) {
            const Index site = start + i;
            prefetch_all<CLOVER>(clover + CLOVER * (site + LOOKAHEAD));
            Spinor<V> sum = clover_times(clover, site, get_spinor<V, LANES>(z + lane, site));
            UNROLL for (int c = 0; c < 12; c++)
                sum.c[c] = get<V>(source + SITE * i, c, LANES) - sum.c[c];
            hop<SUBTRACT, LANES>(sum, z + lane, links, next, site, block);
            put_spinor<LANES>(residual + lane, site, sum);
        }
        // The last sweep has solved the odd rows exactly.
        FOR_MEMBERS(i, odd) put_spinor<LANES>(residual + lane, start + even + i, Spinor<V>{});
        team_barrier();
    }
}
