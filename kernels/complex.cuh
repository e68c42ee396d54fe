// Complex numbers whose parts are scalars (links, matrices) or lanes (fields).
#pragma once
#include "common.cuh"

template <class V> struct alignas(sizeof(V) <= 8 ? 2 * sizeof(V) : alignof(V)) Cx { V re, im; };

template <class V> INLINE Cx<V> operator+(Cx<V> a, Cx<V> b) { return {a.re + b.re, a.im + b.im}; }
template <class V> INLINE Cx<V> operator-(Cx<V> a, Cx<V> b) { return {a.re - b.re, a.im - b.im}; }
template <class V> INLINE Cx<V> conj(Cx<V> a) { return {a.re, -a.im}; }
template <class S, class V> INLINE Cx<V> scale(S s, Cx<V> a) { return {s * a.re, s * a.im}; }
template <class V> INLINE V abs2(Cx<V> a) { return a.re * a.re + a.im * a.im; }

// a b, or conj(a) b
template <bool CONJ = false, class S, class V> INLINE Cx<V> mul(Cx<S> a, Cx<V> b) {
    if constexpr (CONJ) return {a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re};
    else return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// sum + a b, or sum + conj(a) b, as four fused multiply-adds
template <bool CONJ = false, class S, class V> INLINE Cx<V> mul_add(Cx<V> sum, Cx<S> a, Cx<V> b) {
    if constexpr (CONJ)
        return {sum.re + a.re * b.re + a.im * b.im, sum.im + a.re * b.im - a.im * b.re};
    else return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

// a + i^K b
template <int K, class V> INLINE Cx<V> add_phase(Cx<V> a, Cx<V> b) {
    if constexpr (K % 4 == 0) return {a.re + b.re, a.im + b.im};
    else if constexpr (K % 4 == 1) return {a.re - b.im, a.im + b.re};
    else if constexpr (K % 4 == 2) return {a.re - b.re, a.im - b.im};
    else return {a.re + b.im, a.im - b.re};
}

// Component i of a field stored as [component][re, im][lane], with `stride` lanes in a row.
template <class V, class T> INLINE Cx<V> get(const T* field, Index i, Index stride) {
    return {load<V>(field + 2 * i * stride), load<V>(field + (2 * i + 1) * stride)};
}
template <class T, class V> INLINE void put(T* field, Index i, Index stride, Cx<V> value) {
    store(field + 2 * i * stride, value.re);
    store(field + (2 * i + 1) * stride, value.im);
}
