// The unitary matrix V that maximises Re tr V^+ W, in U(3) or in SU(3).
//
// Both come from the singular values of W, found by one-sided Jacobi rotations. These never form
// W^+ W or an inverse, so V is unitary to rounding even where W is singular.
#pragma once
#include "colour_matrix.cuh"

// W = left^+ diag(sigma_0, sigma_1, sigma_2 phase) right, with left and right in SU(3) and
// sigma descending.
template <class R> struct Singular {
    Matrix<R> left, right;
    R sigma[3];
    Cx<R> phase;
};

// Rows I and J of m become (a, b; -conj(b), conj(a)) times themselves.
template <int I, int J, class R> INLINE void turn_rows(Matrix<R>& m, R a, Cx<R> b) {
    UNROLL for (int k = 0; k < 3; k++) {
        const Cx<R> u = m.row[I].at[k], v = m.row[J].at[k];
        m.row[I].at[k] = mul_add(scale(a, u), b, v);
        m.row[J].at[k] = mul_add<true>(scale(a, v), Cx<R>{-b.re, -b.im}, u);
    }
}

// Make rows I and J of w orthogonal, with row I the longer. False if they were so already.
template <int I, int J, class R> INLINE bool orthogonalise(Matrix<R>& w, Matrix<R>& left) {
    const R first = norm2(w.row[I]), second = norm2(w.row[J]);
    const Cx<R> overlap = inner(w.row[J], w.row[I]);
    const R size2 = abs2(overlap), gap = (first - second) / 2;
    if (gap >= 0 && size2 <= R(1e-30) * first * second + R(1e-100)) return false;
    // (a, conj(b)) is the upper eigenvector of the rows' 2x2 Gram matrix.
    R a = 0;
    Cx<R> b = {1, 0};
    if (size2 > R(1e-100)) {
        const R root = MATH(sqrt)(gap * gap + size2);
        const R lead = gap >= 0 ? root + gap : size2 / (root - gap);
        const R factor = 1 / MATH(sqrt)(lead * lead + size2);
        a = lead * factor;
        b = scale(factor, overlap);
    }
    turn_rows<I, J>(w, a, b);
    turn_rows<I, J>(left, a, b);
    return true;
}

template <class R> INLINE Singular<R> decompose(Matrix<R> w) {
    Singular<R> s;
    s.left = identity<R>();
    NO_UNROLL for (int sweep = 0; sweep < 12; sweep++) {
        bool turned = orthogonalise<0, 1>(w, s.left);
        turned |= orthogonalise<0, 2>(w, s.left);
        turned |= orthogonalise<1, 2>(w, s.left);
        if (!turned) break;
    }
    s.sigma[0] = MATH(sqrt)(norm2(w.row[0]));
    s.sigma[1] = MATH(sqrt)(norm2(w.row[1]));
    // Where a singular value vanishes, every completion is as close to W as any other.
    constexpr R NEGLIGIBLE = 1e-20;
    const Matrix<R> one = identity<R>();
    if (s.sigma[0] < NEGLIGIBLE) w.row[0] = one.row[0], s.sigma[0] = NEGLIGIBLE;
    if (s.sigma[1] < NEGLIGIBLE)
        w.row[1] = abs2(w.row[0].at[1]) < abs2(w.row[0].at[2]) ? one.row[1] : one.row[2];
    s.right = special_unitary(w.row[0], w.row[1]);
    const Cx<R> last = inner(s.right.row[2], w.row[2]);
    s.sigma[2] = MATH(sqrt)(abs2(last));
    s.phase = s.sigma[2] < NEGLIGIBLE ? Cx<R>{1, 0} : scale(1 / s.sigma[2], last);
    return s;
}

// W (W^+ W)^(-1/2)
template <class R> INLINE Matrix<R> project_u3(const Matrix<R>& w) {
    Singular<R> s = decompose(w);
    s.right.row[2] = times(s.phase, s.right.row[2]);
    return product<Dagger::LEFT>(s.left, s.right);
}

// The phase of det W is taken out in three shares theta_i. The maximum of
// sum sigma_i cos(theta_i) has sigma_i sin(theta_i) equal for all i. The sum of the shares is
// then concave in theta_2, so Newton's method climbs from 0 to the right root.
template <class R> INLINE Matrix<R> project_su3(const Matrix<R>& w) {
    Singular<R> s = decompose(w);
    const R total = MATH(atan2)(MATH(fabs)(s.phase.im), s.phase.re);
    R ratio[2];
    UNROLL for (int i = 0; i < 2; i++)
        ratio[i] = s.sigma[2] < s.sigma[i] ? s.sigma[2] / s.sigma[i] : 1;
    Cx<R> share[2];
    R theta = total / (1 + ratio[0] + ratio[1]);
    NO_UNROLL for (int step = 0; step < 60; step++) {
        const R sine = MATH(sin)(theta), cosine = MATH(cos)(theta);
        R slope = 1;
        UNROLL for (int i = 0; i < 2; i++) {
            const R rest = cosine * cosine + (1 - ratio[i] * ratio[i]) * sine * sine;
            share[i] = {MATH(sqrt)(rest), ratio[i] * sine};
            slope += ratio[i] * cosine / share[i].re;
        }
        const Cx<R> both = mul(share[0], share[1]);
        const R missing = total - theta - MATH(atan2)(MATH(fabs)(both.im), both.re);
        if (missing < R(1e-14) || slope <= 0) break;
        theta += missing / slope;
    }
    UNROLL for (int i = 0; i < 2; i++)
        s.right.row[i] = times(s.phase.im < 0 ? share[i] : conj(share[i]), s.right.row[i]);
    s.right.row[2] = third_row(s.right.row[0], s.right.row[1]);
    return product<Dagger::LEFT>(s.left, s.right);
}
