// One level of hypercubic blocking (Hasenfratz and Knechtli, hep-lat/0103029):
//     out = projection of (1 - alpha) U + alpha / (2 level) x staples.
//
// Levels 1 and 2 hold 12 matrices a site, one for each ordered pair (mu, nu). At level 1 that is
// the link along mu with the staples towards nu alone; at level 2, with all staples but those.
// Level 3 holds the 4 smeared links. `below` is the level before, and is unused at level 1.
//
// A link that is absent, and so zero, stays zero at every level. So do the staples through it.
#pragma once
#include "projection.cuh"
#include "staple.cuh"

INLINE int pair_index(int mu, int nu) { return 3 * mu + nu - (nu > mu); }

template <class R> INLINE bool is_absent(const Matrix<R>& link) {
    NO_UNROLL for (int i = 0; i < 3; i++)
        NO_UNROLL for (int j = 0; j < 3; j++)
            if (link.row[i].at[j].re != 0 || link.row[i].at[j].im != 0) return false;
    return true;
}

template <class R, int LANES>
KERNEL void hyp_level(Index count, Cx<R>* out, const Cx<R>* links, const Cx<R>* below,
                      const int* neighbours, int level, R alpha, int special) {
    FOR_ITEMS(item, count) {
        const Index site = level == 3 ? item / 4 : item / 12;
        const int mu = level == 3 ? item % 4 : item % 12 / 3;
        const int nu = item % 3 + (item % 3 >= mu);
        Matrix<R> sum = {};
        if (is_absent(matrix(links, 4 * site + mu))) {
            matrix(out, item) = sum;
            continue;
        }
        NO_UNROLL for (int side = 0; side < 4; side++) {
            if (side == mu || (level == 1 && side != nu) || (level == 2 && side == nu)) continue;
            LinkField<R> along = {links, 4, mu}, sideways = {links, 4, side};
            if (level > 1) {
                const int fourth = 6 - mu - nu - side;
                along = {below, 12, pair_index(mu, level == 2 ? fourth : side)};
                sideways = {below, 12, pair_index(side, level == 2 ? fourth : mu)};
            }
            add_staples(sum, along, sideways, neighbours, site, mu, side);
        }
        const Matrix<R> w =
            blend(1 - alpha, matrix(links, 4 * site + mu), alpha / (2 * level), sum);
        matrix(out, item) = special ? project_su3(w) : project_u3(w);
    }
}
