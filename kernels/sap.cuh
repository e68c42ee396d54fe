// Half a Schwarz cycle: improve z towards D z = rhs on every block of one colour, with z held
// fixed outside the block. One team solves one block, by minimal-residual steps on its even sites.
#include "wilson.cuh"

// `count` blocks from `first_block` on, each of `even` even sites followed by `odd` odd ones.
// A non-null `residual` receives rhs - D z on those blocks; it may be rhs.
// `scratch` has 2 even + odd spinors for each team.
template <class R, int LANES>
TEAM_KERNEL void sap_blocks(Index count, R* z, R* residual, const R* rhs,
                            const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                            const Cx<R>* __restrict__ inverse, const int* __restrict__ next,
                            R* scratch, int first_block, int even, int odd, int steps, R relaxation) {
    using V = Vec<R, LANES>;
    using W = Wide<R, LANES>;
    constexpr Index SITE = SPINOR * LANES;
    FOR_TEAMS(task, count) FOR_LANES(lane) {
        const int evens = (first_block + int(task)) * (even + odd), odds = evens + even;
        R* r = scratch + team_index() * SITE * (2 * even + odd) + lane;
        R *image = r + SITE * even, *partner = image + SITE * even;
        R *z_even = z + SITE * evens + lane, *z_odd = z + SITE * odds + lane;

        // Solve the odd rows exactly, which leaves the Schur complement's residual r on even sites.
        FOR_MEMBERS(i, odd) {
            Spinor<V> sum = get_spinor<V, LANES>(rhs + lane, odds + i);
            hop<SUBTRACT, LANES>(sum, z + lane, links, next, odds + i, Everywhere{0});
            put_spinor<LANES>(z_odd, i, clover_times(inverse, odds + i, sum));
        }
        team_barrier();
        FOR_MEMBERS(i, even)
            put_spinor<LANES>(r, i, site_residual<V, LANES>(rhs + lane, z + lane, links, clover, next, evens + i));
        team_barrier();

        for (int step = 0; step < steps; step++) {
            // partner = -A^-1 H r on odd sites, image = A r + H partner on even ones
            FOR_MEMBERS(i, odd) {
                Spinor<V> sum{};
                hop<SUBTRACT, LANES>(sum, r, links, next, odds + i, Within{evens, even});
                put_spinor<LANES>(partner, i, clover_times(inverse, odds + i, sum));
            }
            team_barrier();
            Cx<V> overlap{};
            V norm{};
            FOR_MEMBERS(i, even) {
                Spinor<V> sum = clover_times(clover, evens + i, get_spinor<V, LANES>(r, i));
                hop<ADD, LANES>(sum, partner, links, next, evens + i, Within{odds, odd});
                put_spinor<LANES>(image, i, sum);
                UNROLL for (int c = 0; c < 12; c++) {
                    overlap = overlap + mul<true>(sum.c[c], get<V>(r + SITE * i, c, LANES));
                    norm += abs2(sum.c[c]);
                }
            }
            // The floor turns an all but vanishing residual into a vanishing step.
            const W weight = double(relaxation) / (team_sum<LANES>(convert<W>(norm)) + 1e-30);
            const Cx<V> alpha{convert<V>(weight * team_sum<LANES>(convert<W>(overlap.re))),
                              convert<V>(weight * team_sum<LANES>(convert<W>(overlap.im)))};
            FOR_MEMBERS(i, even) UNROLL for (int c = 0; c < 12; c++) {
                const Cx<V> old = get<V>(r + SITE * i, c, LANES);
                put(z_even + SITE * i, c, LANES, mul_add(get<V>(z_even + SITE * i, c, LANES), alpha, old));
                put(r + SITE * i, c, LANES, old - mul(alpha, get<V>(image + SITE * i, c, LANES)));
            }
            FOR_MEMBERS(i, odd) UNROLL for (int c = 0; c < 12; c++)
                put(z_odd + SITE * i, c, LANES,
                    mul_add(get<V>(z_odd + SITE * i, c, LANES), alpha, get<V>(partner + SITE * i, c, LANES)));
            team_barrier();
        }
        if (residual) {
            FOR_MEMBERS(i, even) put_spinor<LANES>(residual + lane, evens + i, get_spinor<V, LANES>(r, i));
            FOR_MEMBERS(i, odd) put_spinor<LANES>(residual + lane, odds + i, Spinor<V>{});
        }
    }
}
