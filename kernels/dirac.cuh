// The Wilson-clover operator D = A + H on whole fields and on their even and odd halves.
#include "wilson.cuh"

// out = D in
template <class R, int LANES>
KERNEL void dirac(Index count, R* __restrict__ out, const R* __restrict__ in,
                  const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                  const int* __restrict__ next) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(site, count) FOR_LANES(lane) {
        Spinor<V> sum = clover_times(clover, site, get_spinor<V, LANES>(in + lane, site));
        hop<ADD, LANES>(sum, in + lane, links, next, site, Cold{});
        put_spinor<LANES>(out + lane, site, sum);
    }
}

// out = rhs - D in on the first `count` sites. out may be rhs.
template <class R, int LANES>
KERNEL void dirac_residual(Index count, R* out, const R* rhs, const R* __restrict__ in,
                           const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                           const int* __restrict__ next) {
    FOR_ITEMS(site, count) FOR_LANES(lane) {
        const auto r =
            site_residual<Vec<R, LANES>, LANES>(rhs + lane, in + lane, links, clover, next, site);
        put_spinor<LANES>(out + lane, site, r);
    }
}

// out = scales (rhs - D in) rounded to float, and norms[chunk][lane] = |rhs - D in|^2 over each of
// `count` chunks of sites. A null `in` stands for zero.
template <class R, int LANES>
TEAM_KERNEL void true_residual(Index count, float* __restrict__ out, double* __restrict__ norms,
                               const R* __restrict__ rhs, const R* __restrict__ in,
                               const R* __restrict__ scales, const Cx<R>* __restrict__ links,
                               const Cx<R>* __restrict__ clover, const int* __restrict__ next,
                               Index sites) {
    using V = Vec<R, LANES>;
    FOR_TEAMS(chunk, count) {
        const Index first = sites * chunk / count, last = sites * (chunk + 1) / count;
        // The lanes are the inner loop, so that a site's neighbours are fetched once for them all.
        Wide<R, LANES> norm[LANES / WIDTH<R, LANES>] = {};
        FOR_MEMBERS(i, int(last - first)) FOR_LANES(lane) {
            const Index site = first + i;
            const V factor = load<V>(scales + lane);
            Spinor<V> r =
                in ? site_residual<V, LANES>(rhs + lane, in + lane, links, clover, next, site)
                   : get_spinor<V, LANES>(rhs + lane, site);
            V site_norm{};
            UNROLL for (int c = 0; c < 12; c++) {
                site_norm += abs2(r.c[c]);
                r.c[c] = scale(factor, r.c[c]);
            }
            norm[pass<R, LANES>(lane)] += convert<Wide<R, LANES>>(site_norm);
            put_spinor<LANES>(out + lane, site, r);
        }
        FOR_LANES(lane) {
            const auto total = team_sum<LANES>(norm[pass<R, LANES>(lane)]);
            if (team_leader()) store(norms + chunk * LANES + lane, total);
        }
    }
}

// In the even-odd ordering, with `count` sites of each parity:
// odd = A^-1 (rhs - H even). A null rhs or a null even stands for zero.
template <class R, int LANES>
KERNEL void solve_odd(Index count, R* __restrict__ odd, const R* __restrict__ rhs,
                      const R* __restrict__ even, const Cx<R>* __restrict__ links,
                      const Cx<R>* __restrict__ inverse, const int* __restrict__ next) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        Spinor<V> sum = rhs ? get_spinor<V, LANES>(rhs + lane, i) : Spinor<V>{};
        if (even) hop<SUBTRACT, LANES>(sum, even + lane, links, next, count + i, Cold{});
        put_spinor<LANES>(odd + lane, i, clover_times(inverse, count + i, sum));
    }
}

// out = A even + H odd, the even rows of D. A null even stands for zero.
template <class R, int LANES>
KERNEL void dirac_even(Index count, R* __restrict__ out, const R* __restrict__ even,
                       const R* __restrict__ odd, const Cx<R>* __restrict__ links,
                       const Cx<R>* __restrict__ clover, const int* __restrict__ next) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        Spinor<V> sum =
            even ? clover_times(clover, i, get_spinor<V, LANES>(even + lane, i)) : Spinor<V>{};
        hop<ADD, LANES>(sum, odd + lane, links, next, i, Cold{int(count)});
        put_spinor<LANES>(out + lane, i, sum);
    }
}

struct BlockPart {
    static constexpr bool cold = true;
    int first, direction, start, volume;
    MEMBER bool has(int way, int site) const {
        const bool within = unsigned(site - start) < unsigned(volume);
        return direction < 0 ? within : way == direction && !within;
    }
};

// The part of D that reaches into the next block in `direction`; for -1, the part within blocks.
template <class R, int LANES>
KERNEL void dirac_block_part(Index count, R* __restrict__ out, const R* __restrict__ in,
                             const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                             const int* __restrict__ next, int block_volume, int direction) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(site, count) FOR_LANES(lane) {
        const BlockPart part{0, direction, int(site) / block_volume * block_volume, block_volume};
        Spinor<V> sum{};
        if (direction < 0) sum = clover_times(clover, site, get_spinor<V, LANES>(in + lane, site));
        hop<ADD, LANES>(sum, in + lane, links, next, site, part);
        put_spinor<LANES>(out + lane, site, sum);
    }
}
