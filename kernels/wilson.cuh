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

template <class V> struct Spinor { Cx<V> c[12]; };

template <class V, int LANES, class T> INLINE Spinor<V> get_spinor(const T* field, Index site) {
    Spinor<V> spinor;
    UNROLL for (int i = 0; i < 12; i++) spinor.c[i] = get<V>(field + site * SPINOR * LANES, i, LANES);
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
    Cx<V> half[3];
    UNROLL for (int c = 0; c < 3; c++)
        half[c] = add_phase<K>(get<V>(in, 3 * UP + c, LANES), get<V>(in, 3 * LOW + c, LANES));
    UNROLL for (int a = 0; a < 3; a++) {
        Cx<V> moved = mul<BACKWARD>(link[BACKWARD ? a : 3 * a], half[0]);
        UNROLL for (int b = 1; b < 3; b++)
            moved = mul_add<BACKWARD>(moved, link[BACKWARD ? 3 * b + a : 3 * a + b], half[b]);
        sum.c[3 * UP + a] = add_phase<SIGN>(sum.c[3 * UP + a], moved);
        sum.c[3 * LOW + a] = add_phase<SIGN + 4 - K % 4>(sum.c[3 * LOW + a], moved);
    }
}

// g_mu has i^K0 at (0, LOW0) and i^K1 at (1, 5 - LOW0).
template <int MU, bool BACKWARD, int SIGN, int LANES, class V, class R, class Where>
INLINE void hop_direction(Spinor<V>& sum, const R* in, const Cx<R>* links, const int* next,
                          Index site, Where where) {
    constexpr int LOW0 = MU < 2 ? 3 : 2, FLIP = BACKWARD ? 0 : 2;
    constexpr int K0 = MU == 1 ? 2 : MU == 3 ? 0 : 1, K1 = MU == 0 ? 1 : MU == 2 ? 3 : 0;
    const int neighbour = next[8 * site + 2 * MU + BACKWARD];
    if (!where.has(2 * MU + BACKWARD, neighbour)) return;
    in += Index(neighbour - where.first) * SPINOR * LANES;
    const Cx<R>* link = links + 9 * (4 * (BACKWARD ? neighbour : site) + MU);
    hop_row<0, LOW0, K0 + FLIP, BACKWARD, SIGN, LANES>(sum, in, link);
    hop_row<1, 5 - LOW0, K1 + FLIP, BACKWARD, SIGN, LANES>(sum, in, link);
}

// Which neighbours take part in a hop, and the site with which the input field starts.
struct Everywhere {
    int first;
    MEMBER bool has(int, int) const { return true; }
};
struct Within {
    int first, count;
    MEMBER bool has(int, int site) const { return unsigned(site - first) < unsigned(count); }
};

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
        UNROLL for (int a = 0; a < 6; a++) {
            Cx<V> sum = scale(a % 2 ? matrix[a / 2].im : matrix[a / 2].re, v[a]);
            UNROLL for (int b = 0; b < 6; b++) {
                if (b < a) sum = mul_add(sum, matrix[lower_index(a, b)], v[b]);
                if (b > a) sum = mul_add<true>(sum, matrix[lower_index(b, a)], v[b]);
            }
            out.c[6 * chirality + a] = sum;
        }
    }
    return out;
}

// (rhs - D in)(site)
template <class V, int LANES, class R>
INLINE Spinor<V> site_residual(const R* rhs, const R* in, const Cx<R>* links, const Cx<R>* clover,
                               const int* next, Index site) {
    Spinor<V> sum = clover_times(clover, site, get_spinor<V, LANES>(in, site));
    UNROLL for (int i = 0; i < 12; i++)
        sum.c[i] = get<V>(rhs + site * SPINOR * LANES, i, LANES) - sum.c[i];
    hop<SUBTRACT, LANES>(sum, in, links, next, site, Everywhere{0});
    return sum;
}
