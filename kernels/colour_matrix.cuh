// 3x3 complex matrices, for the kernels that work on the links themselves. These have no lanes.
#pragma once
#include "complex.cuh"

// NVRTC has the math functions built in; host compilers offer them without a header this way.
#ifdef __CUDACC_RTC__
#define MATH(function) function
#else
#define MATH(function) __builtin_##function
#endif

template <class R> struct Row {
    Cx<R> at[3];
};
template <class R> struct Matrix {
    Row<R> row[3];
};

// Matrix i of an array of them.
template <class R> INLINE const Matrix<R>& matrix(const Cx<R>* field, Index i) {
    return reinterpret_cast<const Matrix<R>*>(field)[i];
}
template <class R> INLINE Matrix<R>& matrix(Cx<R>* field, Index i) {
    return reinterpret_cast<Matrix<R>*>(field)[i];
}

template <class R> INLINE Matrix<R> identity() {
    Matrix<R> one = {};
    UNROLL for (int i = 0; i < 3; i++) one.row[i].at[i].re = 1;
    return one;
}

// a u + b v, for complex a and b
template <class R> INLINE Row<R> mix(Cx<R> a, const Row<R>& u, Cx<R> b, const Row<R>& v) {
    Row<R> sum;
    UNROLL for (int j = 0; j < 3; j++) sum.at[j] = mul_add(mul(a, u.at[j]), b, v.at[j]);
    return sum;
}

template <class R> INLINE Row<R> times(Cx<R> a, const Row<R>& u) {
    return {{mul(a, u.at[0]), mul(a, u.at[1]), mul(a, u.at[2])}};
}

// u^+ v
template <class R> INLINE Cx<R> inner(const Row<R>& u, const Row<R>& v) {
    Cx<R> sum = mul<true>(u.at[0], v.at[0]);
    UNROLL for (int j = 1; j < 3; j++) sum = mul_add<true>(sum, u.at[j], v.at[j]);
    return sum;
}

template <class R> INLINE R norm2(const Row<R>& u) {
    return abs2(u.at[0]) + abs2(u.at[1]) + abs2(u.at[2]);
}

template <class R> INLINE Row<R> normalised(const Row<R>& u) {
    const R factor = 1 / MATH(sqrt)(norm2(u));
    return {{scale(factor, u.at[0]), scale(factor, u.at[1]), scale(factor, u.at[2])}};
}

// conj(u x v): the row that completes two orthonormal ones to an SU(3) matrix.
template <class R> INLINE Row<R> third_row(const Row<R>& u, const Row<R>& v) {
    Row<R> w;
    UNROLL for (int j = 0; j < 3; j++) {
        const int k = (j + 1) % 3, l = (j + 2) % 3;
        w.at[j] = conj(mul(u.at[k], v.at[l]) - mul(u.at[l], v.at[k]));
    }
    return w;
}

// The SU(3) matrix whose first two rows are u and v after Gram-Schmidt.
template <class R> INLINE Matrix<R> special_unitary(const Row<R>& u, const Row<R>& v) {
    const Row<R> first = normalised(u);
    const Row<R> second = normalised(mix(Cx<R>{1, 0}, v, scale(R(-1), inner(first, v)), first));
    return {{first, second, third_row(first, second)}};
}

// s a + t b
template <class R> INLINE Matrix<R> blend(R s, const Matrix<R>& a, R t, const Matrix<R>& b) {
    Matrix<R> sum;
    UNROLL for (int i = 0; i < 3; i++)
        UNROLL for (int j = 0; j < 3; j++)
            sum.row[i].at[j] = scale(s, a.row[i].at[j]) + scale(t, b.row[i].at[j]);
    return sum;
}

enum class Dagger { NEITHER, LEFT, RIGHT };

// sum += a b, a^+ b or a b^+
template <Dagger D = Dagger::NEITHER, class R>
INLINE void add_product(Matrix<R>& sum, const Matrix<R>& a, const Matrix<R>& b) {
    UNROLL for (int i = 0; i < 3; i++)
        UNROLL for (int j = 0; j < 3; j++) {
            Cx<R> entry = sum.row[i].at[j];
            UNROLL for (int k = 0; k < 3; k++) {
                if constexpr (D == Dagger::LEFT)
                    entry = mul_add<true>(entry, a.row[k].at[i], b.row[k].at[j]);
                else if constexpr (D == Dagger::RIGHT)
                    entry = mul_add<true>(entry, b.row[j].at[k], a.row[i].at[k]);
                else entry = mul_add(entry, a.row[i].at[k], b.row[k].at[j]);
            }
            sum.row[i].at[j] = entry;
        }
}

template <Dagger D = Dagger::NEITHER, class R>
INLINE Matrix<R> product(const Matrix<R>& a, const Matrix<R>& b) {
    Matrix<R> result = {};
    add_product<D>(result, a, b);
    return result;
}
