// The Wilson-clover operator D = A + H at one site, in the DeGrand-Rossi basis.
//
// Spinor fields are [site][spin][colour][re, im][lane]. Links are [site][mu][3][3] and carry the
// factor -1/2 and the boundary sign, so H = sum_mu (1 - g_mu) U + (1 + g_mu) U^+.
// `next` is [site][+x, -x, +y, -y, +z, -z, +t, -t].
// A (mass and clover term) is a Hermitian 6x6 matrix for each chirality, in 18 complex numbers:
// the six diagonal elements in the first three, then the lower triangle by rows.
#pragma once
#include "complex.cuh"

constexpr int SPINOR = 24, CLOVER = 36;
// A CPU prefetches for the site this far ahead; `next` is padded by as many rows.
constexpr int LOOKAHEAD = 2;

template <class V> struct Spinor { Cx<V> c[12]; };

template <class V, int LANES, class T> INLINE Spinor<V> get_spinor(const T* field, Index site) {
    Spinor<V> spinor;
    UNROLL for (int i = 0; i < 12; i++)
        spinor.c[i] = get<V>(field + site * SPINOR * LANES, i, LANES);
    return spinor;
}

template <int LANES, class T, class V>
INLINE void put_spinor(T* field, Index site, const Spinor<V>& spinor) {
    UNROLL for (int i = 0; i < 12; i++) put(field + site * SPINOR * LANES, i, LANES, spinor.c[i]);
}

// Spin row UP of a projector couples to row LOW with the phase i^K. SIGN is the power of i
// in front of the whole term.
template <int UP, int LOW, int K, bool BACKWARD, int SIGN, int LANES, class V, class R>
INLINE void hop_row(Spinor<V>& sum, const R* in, const Cx<R>* link) {
    link = reloaded(link);
    Cx<V> moved[3];
    UNROLL for (int b = 0; b < 3; b++) {
        const Cx<V> half =
            add_phase<K>(get<V>(in, 3 * UP + b, LANES), get<V>(in, 3 * LOW + b, LANES));
        UNROLL for (int a = 0; a < 3; a++) {
            const Cx<R> u = link[BACKWARD ? 3 * b + a : 3 * a + b];
            moved[a] = b ? mul_add<BACKWARD>(moved[a], u, half) : mul<BACKWARD>(u, half);
        }
    }
    UNROLL for (int a = 0; a < 3; a++) {
        sum.c[3 * UP + a] = add_phase<SIGN>(sum.c[3 * UP + a], moved[a]);
        sum.c[3 * LOW + a] = add_phase<SIGN + 4 - K % 4>(sum.c[3 * LOW + a], moved[a]);
    }
}

// g_mu has i^K0 at (0, LOW0) and i^K1 at (1, 5 - LOW0).
template <int MU, bool BACKWARD, int SIGN, int LANES, class V, class R, class Where>
INLINE void hop_direction(Spinor<V>& sum, const R* in, const Cx<R>* links, const int* next,
                          Index site, Where where) {
    constexpr int LOW0 = MU < 2 ? 3 : 2, FLIP = BACKWARD ? 0 : 2;
    constexpr int K0 = MU == 1 ? 2 : MU == 3 ? 0 : 1, K1 = MU == 0 ? 1 : MU == 2 ? 3 : 0;
    if constexpr (PREFETCHES && Where::cold) {
        const int later = next[8 * (site + LOOKAHEAD) + 2 * MU + BACKWARD];
        if (where.has(2 * MU + BACKWARD, later)) {
            prefetch_all<SPINOR * LANES>(in + Index(later - where.first) * SPINOR * LANES);
            prefetch_all<16>(links + 9 * (4 * (BACKWARD ? later : site + LOOKAHEAD) + MU));
        }
    }
    const int neighbour = next[8 * site + 2 * MU + BACKWARD];
    if (!where.has(2 * MU + BACKWARD, neighbour)) return;
    in += Index(neighbour - where.first) * SPINOR * LANES;
    const Cx<R>* link = links + 9 * (4 * (BACKWARD ? neighbour : site) + MU);
    hop_row<0, LOW0, K0 + FLIP, BACKWARD, SIGN, LANES>(sum, in, link);
    hop_row<1, 5 - LOW0, K1 + FLIP, BACKWARD, SIGN, LANES>(sum, in, link);
}

// Which neighbours take part in a hop, the site with which the input field starts, and whether
// they are likely to be out of cache.
struct Everywhere {
    static constexpr bool cold = true;
    int first;
    MEMBER bool has(int, int) const { return true; }
};
template <bool INSIDE> struct Region {
    static constexpr bool cold = !INSIDE;
    int first, start, count;
    MEMBER bool has(int, int site) const {
        return (unsigned(site - start) < unsigned(count)) == INSIDE;
    }
};
using Within = Region<true>;
using Outside = Region<false>;

constexpr int ADD = 0, SUBTRACT = 2;

// sum += (H in)(site), or sum -= with SIGN = SUBTRACT
template <int SIGN, int LANES, class V, class R, class Where>
INLINE void hop(Spinor<V>& sum, const R* in, const Cx<R>* links, const int* next, Index site,
                Where where) {
    hop_direction<0, false, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<0, true, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<1, false, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<1, true, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<2, false, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<2, true, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<3, false, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<3, true, SIGN, LANES>(sum, in, links, next, site, where);
}

INLINE int lower_index(int row, int column) { return 3 + row * (row - 1) / 2 + column; }

// A in, or A^-1 in, from the packed matrices of all sites
template <class V, class R>
INLINE Spinor<V> clover_times(const Cx<R>* packed, Index site, const Spinor<V>& in) {
    Spinor<V> out;
    UNROLL for (int chirality = 0; chirality < 2; chirality++) {
        const Cx<R>* matrix = packed + CLOVER * site + 18 * chirality;
        const Cx<V>* v = in.c + 6 * chirality;
        Cx<V>* sum = out.c + 6 * chirality;
        UNROLL for (int a = 0; a < 6; a++)
            sum[a] = scale(a % 2 ? matrix[a / 2].im : matrix[a / 2].re, v[a]);
        UNROLL for (int b = 0; b < 6; b++) {
            matrix = reloaded(matrix);
            UNROLL for (int a = 0; a < 6; a++) {
                if (b < a) sum[a] = mul_add(sum[a], matrix[lower_index(a, b)], v[b]);
                if (b > a) sum[a] = mul_add<true>(sum[a], matrix[lower_index(b, a)], v[b]);
            }
        }
    }
    return out;
}

// (rhs - D in)(site)
template <class V, int LANES, class R>
INLINE Spinor<V> site_residual(const R* rhs, const R* in, const Cx<R>* links, const Cx<R>* clover,
                               const int* next, Index site) {
    prefetch_all<CLOVER>(clover + CLOVER * (site + LOOKAHEAD));
    prefetch_all<SPINOR * LANES>(rhs + (site + LOOKAHEAD) * SPINOR * LANES);
    Spinor<V> sum = clover_times(clover, site, get_spinor<V, LANES>(in, site));
    prefetch_all<SPINOR * LANES>(in + (site + LOOKAHEAD) * SPINOR * LANES);
    UNROLL for (int i = 0; i < 12; i++)
        sum.c[i] = get<V>(rhs + site * SPINOR * LANES, i, LANES) - sum.c[i];
    hop<SUBTRACT, LANES>(sum, in, links, next, site, Everywhere{0});
    return sum;
}
