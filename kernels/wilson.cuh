// The Wilson-clover operator D = A + H at one site, in the DeGrand-Rossi basis.
//
// Spinor fields are [site][spin][colour][re, im][lane]. Links are [site][mu][3][3] and carry the
// factor -1/2, so H = sum_mu (1 - g_mu) U + (1 + g_mu) U^+.
// `next` is [site][+x, -x, +y, -y, +z, -z, +t, -t]. Hops in time from a rank's first and last slice
// lead to ghosts, which are numbered after its `sites` sites and carry the boundary's sign.
// A (mass and clover term) is a Hermitian 6x6 matrix for each chirality, in 18 complex numbers:
// the six diagonal elements in the first three, then the lower triangle by rows.
#pragma once
#include "complex.cuh"
#include "span.cuh"

constexpr int SPINOR = 24, HALF_SPINOR = 12, CLOVER = 36;
// A CPU prefetches for the site this far ahead; the ghosts' rows of `next` are its padding.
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

// The field that a hop reads, from the site `first` on. A ghost has only the two spin components
// that its projector keeps. Row 0 of `ghosts` is zero, and stands for the other two.
template <class R> struct Input {
    const R *field, *ghosts;
    int sites, first = 0;
};

// Each row of a gamma matrix has one entry, i^phase in `column`. A test holds this table to
// operators/gammas.py.
struct GammaEntry { int column, phase; };
constexpr int PLUS = 0, PLUS_I = 1, MINUS = 2, MINUS_I = 3;
constexpr GammaEntry GAMMA[4][4] = {
    {{3, PLUS_I}, {2, PLUS_I}, {1, MINUS_I}, {0, MINUS_I}},  // x
    {{3, MINUS}, {2, PLUS}, {1, PLUS}, {0, MINUS}},          // y
    {{2, PLUS_I}, {3, MINUS_I}, {0, MINUS_I}, {1, PLUS_I}},  // z
    {{2, PLUS}, {3, PLUS}, {0, PLUS}, {1, PLUS}},            // t
};

// The spin row UP of (1 - g_mu) in, or of (1 + g_mu) in if BACKWARD, from the halves of `in`.
template <int MU, int UP, bool BACKWARD, int LANES, class V, class R>
INLINE Cx<V> project(const R* upper, const R* lower, int colour) {
    constexpr int LOW = GAMMA[MU][UP].column - 2;
    constexpr int PHASE = (BACKWARD ? PLUS : MINUS) + GAMMA[MU][UP].phase;
    return add_phase<PHASE>(get<V>(upper, 3 * UP + colour, LANES),
                            get<V>(lower, 3 * LOW + colour, LANES));
}

// sum += i^SIGN (1 - g_mu) U in, or i^SIGN (1 + g_mu) U^+ in if BACKWARD, in the upper spin row UP
// and the lower row that g_mu pairs with it. The projector has rank 2, so the lower row is the
// upper one times a phase.
template <int MU, int UP, bool BACKWARD, int SIGN, int LANES, class V, class R>
INLINE void hop_row(Spinor<V>& sum, const R* upper, const R* lower, const Cx<R>* link) {
    constexpr int LOW = GAMMA[MU][UP].column;
    constexpr int RECONSTRUCT = (BACKWARD ? PLUS : MINUS) + GAMMA[MU][LOW].phase;
    link = reloaded(link);
    Cx<V> moved[3];
    UNROLL for (int b = 0; b < 3; b++) {
        const Cx<V> half = project<MU, UP, BACKWARD, LANES, V>(upper, lower, b);
        UNROLL for (int a = 0; a < 3; a++) {  // multiply
            const Cx<R> u = link[BACKWARD ? 3 * b + a : 3 * a + b];
            moved[a] = b ? mul_add<BACKWARD>(moved[a], u, half) : mul<BACKWARD>(u, half);
        }
    }
    UNROLL for (int a = 0; a < 3; a++) {  // reconstruct
        sum.c[3 * UP + a] = add_phase<SIGN>(sum.c[3 * UP + a], moved[a]);
        sum.c[3 * LOW + a] = add_phase<SIGN + RECONSTRUCT>(sum.c[3 * LOW + a], moved[a]);
    }
}

template <int MU, bool BACKWARD, int SIGN, int LANES, class V, class R, class Where>
INLINE void hop_direction(Spinor<V>& sum, Input<R> in, const Cx<R>* links, const int* next,
                          Index site, Where where) {
    if constexpr (PREFETCHES && Where::cold) {
        const int later = next[8 * (site + LOOKAHEAD) + 2 * MU + BACKWARD];
        if (where.has(2 * MU + BACKWARD, later)) {
            prefetch_all<SPINOR * LANES>(in.field + Index(later - in.first) * SPINOR * LANES);
            prefetch_all<16>(links + 9 * (4 * (BACKWARD ? later : site + LOOKAHEAD) + MU));
        }
    }
    const int neighbour = next[8 * site + 2 * MU + BACKWARD];
    if (!where.has(2 * MU + BACKWARD, neighbour)) return;
    const R* upper = in.field + Index(neighbour - in.first) * SPINOR * LANES;
    const R* lower = upper + HALF_SPINOR * LANES;
    if (MU == 3 && neighbour >= in.sites)
        lower = in.ghosts, upper = lower + Index(1 + neighbour - in.sites) * HALF_SPINOR * LANES;
    const Cx<R>* link = links + 9 * (4 * (BACKWARD ? neighbour : site) + MU);
    hop_row<MU, 0, BACKWARD, SIGN, LANES>(sum, upper, lower, link);
    hop_row<MU, 1, BACKWARD, SIGN, LANES>(sum, upper, lower, link);
}

// Which neighbours take part in a hop, and whether they are likely to be out of cache.
template <bool COLD> struct Everywhere {
    static constexpr bool cold = COLD;
    MEMBER bool has(int, int) const { return true; }
};
using Cold = Everywhere<true>;
using Warm = Everywhere<false>;

constexpr int ADD = PLUS, SUBTRACT = MINUS;

// The half of H that comes from the four sites ahead, or from those behind if BACKWARD.
template <bool BACKWARD, int SIGN, int LANES, class V, class R, class Where>
INLINE void hop_half(Spinor<V>& sum, Input<R> in, const Cx<R>* links, const int* next, Index site,
                     Where where) {
    hop_direction<0, BACKWARD, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<1, BACKWARD, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<2, BACKWARD, SIGN, LANES>(sum, in, links, next, site, where);
    hop_direction<3, BACKWARD, SIGN, LANES>(sum, in, links, next, site, where);
}

// sum += (H in)(site), or sum -= with SIGN = SUBTRACT
template <int SIGN, int LANES, class V, class R, class Where>
INLINE void hop(Spinor<V>& sum, Input<R> in, const Cx<R>* links, const int* next, Index site,
                Where where) {
    hop_half<false, SIGN, LANES>(sum, in, links, next, site, where);
    hop_half<true, SIGN, LANES>(sum, in, links, next, site, where);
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

// (rhs - D in)(site), where `rhs` is that site's spinor. Null stands for zero.
template <class V, int LANES, class R>
INLINE Spinor<V> site_residual(const R* rhs, Input<R> in, const Cx<R>* links, const Cx<R>* clover,
                               const int* next, Index site) {
    prefetch_all<CLOVER>(clover + CLOVER * (site + LOOKAHEAD));
    if (rhs) prefetch_all<SPINOR * LANES>(rhs + LOOKAHEAD * SPINOR * LANES);
    Spinor<V> sum = clover_times(clover, site, get_spinor<V, LANES>(in.field, site));
    prefetch_all<SPINOR * LANES>(in.field + (site + LOOKAHEAD) * SPINOR * LANES);
    UNROLL for (int i = 0; i < 12; i++)
        sum.c[i] = (rhs ? get<V>(rhs, i, LANES) : Cx<V>{}) - sum.c[i];
    hop<SUBTRACT, LANES>(sum, in, links, next, site, Cold{});
    return sum;
}
