// Half a Schwarz cycle: improve z towards D z = rhs on every block of one colour, with z held
// fixed outside the block. One team solves one block, by symmetric over-relaxed Gauss-Seidel.
//
// A sweep crosses the block from corner to corner, by planes of equal x + y + z + t, and the next
// one returns. The sites that a sweep has yet to reach are as the sweep before left them. So their
// half of the hops is kept from that sweep (Eisenstat), and only four directions are computed.
#include "wilson.cuh"

// z += omega (A^-1 sum - z)
template <int LANES, class V, class R>
INLINE void relax(R* z, Index site, const Cx<R>* inverse, const Spinor<V>& sum, R omega) {
    Spinor<V> moved = clover_times(inverse, site, sum);
    UNROLL for (int c = 0; c < 12; c++) {
        const Cx<V> old = get<V>(z + site * SPINOR * LANES, c, LANES);
        moved.c[c] = old + scale(omega, moved.c[c] - old);
    }
    put_spinor<LANES>(z, site, moved);
}

// A span of `count` blocks of `volume` sites. Plane p of a block has its sites from planes[p] on.
// There are 1 + 2 `returns` sweeps. The last has omega = 1, so that A z = rhs - H z held at each
// site as it was visited. A non-null `residual` receives rhs - D z on those blocks; it may be rhs.
// `scratch` has a block's worth of spinors for each team.
template <class R, int LANES>
TEAM_KERNEL void sap_blocks(Index count, R* z, R* residual, const R* rhs,
                            const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ inverse,
                            const int* __restrict__ next, const R* __restrict__ ghosts, int sites,
                            R* scratch, const int* __restrict__ planes, int plane_count, int volume,
                            int returns, R omega, int first, int skip) {
    using V = Vec<R, LANES>;
    constexpr Index SITE = SPINOR * LANES;
    constexpr bool FROM_BEHIND = true, FROM_AHEAD = false;
    FOR_TEAMS(task, count) FOR_LANES(lane) {
        // With 64 bits here, an A100 holds fewer teams.
        const int start = int(in_span(task, count, first, skip)) * volume;
        const Input<R> in{z + lane, ghosts + lane, sites};
        // rhs less the hops that the last sweep computed
        R* kept = scratch + team_index() * SITE * volume + lane;
        for (int plane = 0; plane < plane_count; plane++) {
            FOR_MEMBERS(member, planes[plane + 1] - planes[plane]) {
                const int i = planes[plane] + member;
                const Index site = start + i;
                prefetch_all<SITE>(rhs + SITE * (site + LOOKAHEAD));
                Spinor<V> sum = get_spinor<V, LANES>(rhs + lane, site);
                hop_half<FROM_BEHIND, SUBTRACT, LANES>(sum, in, links, next, site, Cold{});
                put_spinor<LANES>(kept, i, sum);
                prefetch_all<CLOVER>(inverse + CLOVER * (site + LOOKAHEAD));
                hop_half<FROM_AHEAD, SUBTRACT, LANES>(sum, in, links, next, site, Cold{});
                relax<LANES>(z + lane, site, inverse, sum, omega);
            }
            team_barrier();
        }
        for (int sweep = 1; sweep <= 2 * returns; sweep++) {
            const bool back = sweep % 2, last = sweep == 2 * returns;
            for (int step = 0; step < plane_count; step++) {
                const int plane = back ? plane_count - 1 - step : step;
                FOR_MEMBERS(member, planes[plane + 1] - planes[plane]) {
                    const int i = back ? planes[plane + 1] - 1 - member : planes[plane] + member;
                    const Index site = start + i;
                    Spinor<V> sum{};
                    if (back)
                        hop_half<FROM_AHEAD, SUBTRACT, LANES>(sum, in, links, next, site, Warm{});
                    else hop_half<FROM_BEHIND, SUBTRACT, LANES>(sum, in, links, next, site, Warm{});
                    UNROLL for (int c = 0; c < 12; c++) {
                        const Cx<V> half = sum.c[c];
                        sum.c[c] = half + get<V>(kept + SITE * i, c, LANES);
                        if (!last)
                            put(kept + SITE * i, c, LANES,
                                half + get<V>(rhs + lane + SITE * site, c, LANES));
                    }
                    relax<LANES>(z + lane, site, inverse, sum, last ? R(1) : omega);
                }
                team_barrier();
            }
        }
        if (!residual) continue;
        // Only the sites ahead have changed since a site's equation held.
        FOR_MEMBERS(j, volume) {
            const int i = volume - 1 - j;
            const Index site = start + i;
            Spinor<V> sum = get_spinor<V, LANES>(rhs + lane, site);
            UNROLL for (int c = 0; c < 12; c++)
                sum.c[c] = sum.c[c] - get<V>(kept + SITE * i, c, LANES);
            hop_half<FROM_AHEAD, SUBTRACT, LANES>(sum, in, links, next, site, Warm{});
            put_spinor<LANES>(residual + lane, site, sum);
        }
        team_barrier();
    }
}
