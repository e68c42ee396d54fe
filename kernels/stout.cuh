// One stout step (Morningstar and Peardon, hep-lat/0311018): U -> exp(X) U, with X the traceless
// anti-Hermitian part of rho x staples x U^+. Only the first `directions` directions take part.
#pragma once
#include "staple.cuh"

// The Taylor series, reduced to f0 + f1 X + f2 X^2 by X^3 = (tr X^2 / 2) X + det X. Unlike the
// closed form, it has no special case at degenerate eigenvalues.
template <class R> INLINE Matrix<R> exponential_of_traceless(const Matrix<R>& x) {
    const Matrix<R> square = product(x, x), one = identity<R>();
    const R half_trace = -(norm2(x.row[0]) + norm2(x.row[1]) + norm2(x.row[2])) / 2;
    const Cx<R> det = inner(third_row(x.row[0], x.row[1]), x.row[2]);
    Cx<R> term[3] = {{1, 0}, {0, 0}, {0, 0}}, f[3] = {{1, 0}, {0, 0}, {0, 0}};
    NO_UNROLL for (int n = 1; abs2(term[0]) + abs2(term[1]) + abs2(term[2]) > R(1e-38); n++) {
        const Cx<R> top = term[2];
        const R factor = R(1) / n;
        term[2] = scale(factor, term[1]);
        term[1] = scale(factor, term[0] + scale(half_trace, top));
        term[0] = scale(factor, mul(det, top));
        UNROLL for (int k = 0; k < 3; k++) f[k] = f[k] + term[k];
    }
    Matrix<R> result;
    UNROLL for (int i = 0; i < 3; i++)
        result.row[i] =
            mix(f[0], one.row[i], Cx<R>{1, 0}, mix(f[1], x.row[i], f[2], square.row[i]));
    return result;
}

template <class R, int LANES>
KERNEL void stout_step(Index count, Cx<R>* out, const Cx<R>* links, const int* neighbours,
                       int directions, R rho) {
    FOR_ITEMS(link, count) {
        const int mu = link % 4;
        const Matrix<R> u = matrix(links, link);
        if (mu >= directions) {
            matrix(out, link) = u;
            continue;
        }
        const Matrix<R> loops =
            product<Dagger::RIGHT>(staple_sum(links, neighbours, link / 4, mu, directions), u);
        Matrix<R> x;
        UNROLL for (int i = 0; i < 3; i++)
            UNROLL for (int j = 0; j < 3; j++)
                x.row[i].at[j] = scale(rho / 2, loops.row[i].at[j] - conj(loops.row[j].at[i]));
        const R mean = (x.row[0].at[0].im + x.row[1].at[1].im + x.row[2].at[2].im) / 3;
        UNROLL for (int i = 0; i < 3; i++) x.row[i].at[i].im -= mean;
        matrix(out, link) = product(exponential_of_traceless(x), u);
    }
}
