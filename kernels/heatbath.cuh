// Updates of the Wilson action, with weight exp(beta / 3 Re tr U staples^+) for each link, in its
// three SU(2) subgroups (Cabibbo and Marinari). Here beta is that of the temporal plaquettes.
#pragma once
#include "philox.cuh"
#include "staple.cuh"

// The matrix (a, b; -conj(b), conj(a)).
template <class R> struct Quaternion {
    Cx<R> a, b;
};

template <class R> INLINE Quaternion<R> compose(Quaternion<R> p, Quaternion<R> q) {
    return {mul(p.a, q.a) - mul<true>(q.b, p.b), mul(p.a, q.b) + mul<true>(q.a, p.b)};
}

// An SU(2) matrix with weight exp(strength x), where x is half its trace.
template <class R> INLINE Quaternion<R> sample_su2(R strength, RandomStream& stream) {
    constexpr R TWO_PI = 6.283185307179586;
    R gap;  // 1 - x
    bool rejected;
    do {
        const Uniforms u = draw(stream);
        R chance2;
        if (strength > 1) {  // Kennedy and Pendleton, which accepts little when strength is small
            const R cosine = MATH(cos)(TWO_PI * u.at[1]);
            gap = -(MATH(log)(u.at[0]) + cosine * cosine * MATH(log)(u.at[2])) / strength;
            chance2 = 1 - gap / 2;
        } else {
            gap = 2 * u.at[0];
            chance2 = gap * (2 - gap) * MATH(exp)(-2 * strength * gap);
        }
        rejected = u.at[3] * u.at[3] > chance2;
    } while (rejected);
    const Uniforms u = draw(stream);
    const R radius = MATH(sqrt)(gap * (2 - gap)), height = 2 * u.at[0] - 1;
    const R ring = radius * MATH(sqrt)(1 - height * height), angle = TWO_PI * u.at[1];
    return {{1 - gap, radius * height}, {ring * MATH(cos)(angle), ring * MATH(sin)(angle)}};
}

// Update U_mu on `sites`, no two of which are neighbours: by heatbath, or else by overrelaxation.
// The spatial plaquettes at these sites count `spatial_weight` times as much as the temporal ones.
template <class R, int LANES>
KERNEL void update_links(Index count, Cx<R>* links, const int* neighbours, const int* sites, int mu,
                         int heatbath, R beta, R spatial_weight, unsigned long long seed,
                         unsigned long long sweep) {
    FOR_ITEMS(item, count) {
        const Index site = sites[item], link = 4 * site + mu;
        const Matrix<R> staples = staple_sum(links, neighbours, site, mu, 4, spatial_weight);
        Matrix<R> u = matrix(links, link);
        RandomStream stream = {seed, sweep, unsigned(link), 0};
        UNROLL for (int i = 0; i < 3; i++) {
            const int j = (i + 1) % 3;
            // Up to its norm, the element g of this subgroup that maximises Re tr g U staples^+.
            Quaternion<R> best = {
                inner(u.row[i], staples.row[i]) + inner(staples.row[j], u.row[j]),
                inner(u.row[j], staples.row[i]) - inner(staples.row[j], u.row[i])};
            const R size2 = abs2(best.a) + abs2(best.b);
            if (size2 < R(1e-60)) best = {{1, 0}, {0, 0}};
            const R norm = size2 < R(1e-60) ? 1 : size2;
            const Quaternion<R> turn =
                compose(heatbath ? sample_su2(beta / 3 * MATH(sqrt)(size2), stream) : best, best);
            const R factor = 1 / (heatbath ? MATH(sqrt)(norm) : norm);
            const Cx<R> a = scale(factor, turn.a), b = scale(factor, turn.b);
            const Row<R> upper = mix(a, u.row[i], b, u.row[j]);
            u.row[j] = mix(Cx<R>{-b.re, b.im}, u.row[i], conj(a), u.row[j]);
            u.row[i] = upper;
        }
        matrix(links, link) = heatbath ? special_unitary(u.row[0], u.row[1]) : u;
    }
}
