// The Wilson-clover operator D = A + H on whole fields and on their even and odd halves.
// `ghosts` belongs to the field that H acts on. `first` and `skip` are those of span.cuh.
#include "wilson.cuh"

template <bool BACKWARD, int LANES, class R> INLINE void put_half(R* out, const R* in, R sign) {
    using V = Vec<R, LANES>;
    const R* lower = in + HALF_SPINOR * LANES;
    UNROLL for (int c = 0; c < 3; c++) {
        put(out, c, LANES, scale(sign, project<3, 0, BACKWARD, LANES, V>(in, lower, c)));
        put(out, 3 + c, LANES, scale(sign, project<3, 1, BACKWARD, LANES, V>(in, lower, c)));
    }
}

// The neighbours' ghosts. Half of the `count` sites in `faces` lie on the first slice, which the
// rank behind reads in its forward hops, and then half on the last. `in` starts at the site `first`.
template <class R, int LANES>
KERNEL void pack_faces(Index count, R* __restrict__ out, const R* __restrict__ in,
                       const int* __restrict__ faces, int first, R first_sign, R last_sign) {
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        const R* spinor = in + Index(faces[i] - first) * SPINOR * LANES + lane;
        R* half = out + i * HALF_SPINOR * LANES + lane;
        if (2 * i < count) put_half<false, LANES>(half, spinor, first_sign);
        else put_half<true, LANES>(half, spinor, last_sign);
    }
}

// out = D in
template <class R, int LANES>
KERNEL void dirac(Index count, R* __restrict__ out, const R* __restrict__ in,
                  const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                  const int* __restrict__ next, const R* __restrict__ ghosts, int sites, int first,
                  int skip) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        const Index site = in_span(i, count, first, skip);
        Spinor<V> sum = clover_times(clover, site, get_spinor<V, LANES>(in + lane, site));
        hop<ADD, LANES>(sum, Input<R>{in + lane, ghosts + lane, sites}, links, next, site, Cold{});
        put_spinor<LANES>(out + lane, site, sum);
    }
}

// out = rhs - D in. out may be rhs.
template <class R, int LANES>
KERNEL void dirac_residual(Index count, R* out, const R* rhs, const R* __restrict__ in,
                           const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                           const int* __restrict__ next, const R* __restrict__ ghosts, int sites,
                           int first, int skip) {
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        const Index site = in_span(i, count, first, skip);
        const Input<R> input{in + lane, ghosts + lane, sites};
        const auto r = site_residual<Vec<R, LANES>, LANES>(rhs + site * SPINOR * LANES + lane,
                                                           input, links, clover, next, site);
        put_spinor<LANES>(out + lane, site, r);
    }
}

// out = scales (rhs - D in) rounded to float, and norms[chunk][lane] = |rhs - D in|^2 over each of
// `count` chunks of a span of `length` sites. A null `in` stands for zero. Unless `rows` is null,
// it has each site's row in `rhs`, or -1 where that is zero.
template <class R, int LANES>
TEAM_KERNEL void true_residual(Index count, float* __restrict__ out, double* __restrict__ norms,
                               const R* __restrict__ rhs, const int* __restrict__ rows,
                               const R* __restrict__ in, const R* __restrict__ scales, Index length,
                               const Cx<R>* __restrict__ links, const Cx<R>* __restrict__ clover,
                               const int* __restrict__ next, const R* __restrict__ ghosts,
                               int sites, int first, int skip) {
    using V = Vec<R, LANES>;
    FOR_TEAMS(chunk, count) {
        const Index start = length * chunk / count, end = length * (chunk + 1) / count;
        // The lanes are the inner loop, so that a site's neighbours are fetched once for them all.
        Wide<R, LANES> norm[LANES / WIDTH<R, LANES>] = {};
        FOR_MEMBERS(i, int(end - start)) FOR_LANES(lane) {
            const Index site = in_span(start + i, length, first, skip);
            const Index row = rows ? rows[site] : site;
            const R* own = row < 0 ? nullptr : rhs + row * SPINOR * LANES + lane;
            const Input<R> input{in + lane, ghosts + lane, sites};
            const V factor = load<V>(scales + lane);
            Spinor<V> r = in    ? site_residual<V, LANES>(own, input, links, clover, next, site)
                          : own ? get_spinor<V, LANES>(own, 0)
                                : Spinor<V>{};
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

// In the even-odd ordering: odd = A^-1 (rhs - H even). A null rhs or a null even stands for zero.
template <class R, int LANES>
KERNEL void solve_odd(Index count, R* __restrict__ odd, const R* __restrict__ rhs,
                      const R* __restrict__ even, const Cx<R>* __restrict__ links,
                      const Cx<R>* __restrict__ inverse, const int* __restrict__ next,
                      const R* __restrict__ ghosts, int sites, int first, int skip) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        const Index site = in_span(i, count, first, skip), row = site - sites / 2;
        const Input<R> input{even + lane, ghosts + lane, sites};
        Spinor<V> sum = rhs ? get_spinor<V, LANES>(rhs + lane, row) : Spinor<V>{};
        if (even) hop<SUBTRACT, LANES>(sum, input, links, next, site, Cold{});
        put_spinor<LANES>(odd + lane, row, clover_times(inverse, site, sum));
    }
}

// out = A even + H odd, the even rows of D. A null even stands for zero.
template <class R, int LANES>
KERNEL void dirac_even(Index count, R* __restrict__ out, const R* __restrict__ even,
                       const R* __restrict__ odd, const Cx<R>* __restrict__ links,
                       const Cx<R>* __restrict__ clover, const int* __restrict__ next,
                       const R* __restrict__ ghosts, int sites, int first, int skip) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        const Index site = in_span(i, count, first, skip);
        const Input<R> input{odd + lane, ghosts + lane, sites, sites / 2};
        Spinor<V> sum{};
        if (even) sum = clover_times(clover, site, get_spinor<V, LANES>(even + lane, site));
        hop<ADD, LANES>(sum, input, links, next, site, Cold{});
        put_spinor<LANES>(out + lane, site, sum);
    }
}

struct BlockPart {
    static constexpr bool cold = true;
    int direction, start, volume;
    MEMBER bool has(int way, int site) const {
        const bool within = unsigned(site - start) < unsigned(volume);
        return direction < 0 ? within : way == direction && !within;
    }
};

// The part of D that reaches into the next block in `direction`; for -1, the part within blocks.
template <class R, int LANES>
KERNEL void dirac_block_part(Index count, R* __restrict__ out, const R* __restrict__ in,
                             int block_volume, int direction, const Cx<R>* __restrict__ links,
                             const Cx<R>* __restrict__ clover, const int* __restrict__ next,
                             const R* __restrict__ ghosts, int sites, int first, int skip) {
    using V = Vec<R, LANES>;
    FOR_ITEMS(i, count) FOR_LANES(lane) {
        const Index site = in_span(i, count, first, skip);
        const BlockPart part{direction, int(site) / block_volume * block_volume, block_volume};
        Spinor<V> sum{};
        if (direction < 0) sum = clover_times(clover, site, get_spinor<V, LANES>(in + lane, site));
        hop<ADD, LANES>(sum, Input<R>{in + lane, ghosts + lane, sites}, links, next, site, part);
        put_spinor<LANES>(out + lane, site, sum);
    }
}
