// The site term A = c + X or c exp(X), with X = sum_{mu<nu} spin_munu (Q - Q^+), and its inverse.
// Here links are the plain U, with no factor. All kernels are scalar: LANES = 1.
#include "wilson.cuh"

// product <- product U, or product U^+
template <bool ADJOINT, class R> INLINE void append_link(Cx<R> (&product)[9], const Cx<R>* link) {
    UNROLL for (int a = 0; a < 3; a++) {
        Cx<R> row[3] = {};
        UNROLL for (int b = 0; b < 3; b++) UNROLL for (int k = 0; k < 3; k++)
            row[b] = mul_add<ADJOINT>(row[b], link[ADJOINT ? 3 * b + k : 3 * k + b],
                                      product[3 * a + k]);
        UNROLL for (int b = 0; b < 3; b++) product[3 * a + b] = row[b];
    }
}

// Q: the four plaquettes at `site` that turn like +mu then +nu.
template <class R>
INLINE void clover_leaves(Cx<R> (&sum)[9], const Cx<R>* links, const int* next, Index site, int mu,
                          int nu) {
    NO_UNROLL for (int leaf = 0; leaf < 4; leaf++) {
        Cx<R> product[9] = {};
        product[0].re = product[4].re = product[8].re = 1;
        Index at = site;
        NO_UNROLL for (int side = leaf; side < leaf + 4; side++) {
            const int axis = side % 2 ? nu : mu, backward = side % 4 / 2;
            const Index to = next[8 * at + 2 * axis + backward];
            if (backward) append_link<true>(product, links + 9 * (4 * to + axis));
            else append_link<false>(product, links + 9 * (4 * at + axis));
            at = to;
        }
        UNROLL for (int i = 0; i < 9; i++) sum[i] = sum[i] + product[i];
    }
}

template <class R> INLINE void pack_hermitian(Cx<R>* packed, const Cx<R> (&matrix)[6][6]) {
    for (int a = 0; a < 6; a++) {
        if (a % 2) packed[a / 2] = {matrix[a - 1][a - 1].re, matrix[a][a].re};
        for (int b = 0; b < a; b++) packed[lower_index(a, b)] = matrix[a][b];
    }
}

template <class R> INLINE void unpack_hermitian(Cx<R> (&matrix)[6][6], const Cx<R>* packed) {
    for (int a = 0; a < 6; a++) {
        matrix[a][a] = {a % 2 ? packed[a / 2].im : packed[a / 2].re, 0};
        for (int b = 0; b < a; b++) matrix[b][a] = conj(matrix[a][b] = packed[lower_index(a, b)]);
    }
}

// left <- shift + factor left right, for Hermitian matrices that commute
template <class R>
INLINE void multiply_commuting(Cx<R> (&left)[6][6], const Cx<R> (&right)[6][6], R factor, R shift) {
    Cx<R> packed[18], product[6][6];
    NO_UNROLL for (int a = 0; a < 6; a++) {
        for (int b = 0; b <= a; b++) {
            Cx<R> sum{};
            for (int k = 0; k < 6; k++) sum = mul_add(sum, left[a][k], right[k][b]);
            product[a][b] = scale(factor, sum);
        }
        product[a][a].re += shift;
    }
    pack_hermitian(packed, product);
    unpack_hermitian(left, packed);
}

// `spin` is [plane][4][4]. A null `diagonal`, which is c for each site, stands for zero.
template <class R, int LANES>
KERNEL void clover_term(Index count, Cx<R>* __restrict__ clover, const Cx<R>* __restrict__ links,
                        const int* __restrict__ next, const Cx<R>* __restrict__ spin,
                        const R* __restrict__ diagonal) {
    FOR_ITEMS(site, count) {
        Cx<R> matrix[2][6][6] = {};
        int plane = 0;
        NO_UNROLL for (int mu = 0; mu < 3; mu++) NO_UNROLL for (int nu = mu + 1; nu < 4; nu++) {
            Cx<R> leaves[9] = {};
            clover_leaves(leaves, links, next, site, mu, nu);
            NO_UNROLL for (int half = 0; half < 2; half++)
                for (int a = 0; a < 6; a++) for (int b = 0; b <= a; b++) {
                    const Cx<R> field = leaves[a % 3 * 3 + b % 3] - conj(leaves[b % 3 * 3 + a % 3]);
                    const Cx<R> weight = spin[16 * plane + 10 * half + 4 * (a / 3) + b / 3];
                    matrix[half][a][b] = mul_add(matrix[half][a][b], weight, field);
                }
            plane++;
        }
        for (int half = 0; half < 2; half++) {
            if (diagonal) for (int a = 0; a < 6; a++) matrix[half][a][a].re += diagonal[site];
            pack_hermitian(clover + CLOVER * site + 18 * half, matrix[half]);
        }
    }
}

// X <- c exp(X), by scaling and squaring. count = 2 x sites.
template <class R, int LANES>
KERNEL void clover_exponential(Index count, Cx<R>* __restrict__ clover,
                               const R* __restrict__ diagonal) {
    constexpr int ORDER = 14, MOST_SQUARINGS = 20;  // (1/2)^15 / 15! = 2e-17
    FOR_ITEMS(item, count) {
        Cx<R> x[6][6], power[6][6] = {};
        unpack_hermitian(x, clover + 18 * item);
        R norm2 = 0, shrink = 1;
        for (int a = 0; a < 6; a++) for (int b = 0; b < 6; b++) norm2 += abs2(x[a][b]);
        int squarings = 0;
        for (; 4 * norm2 * shrink * shrink > 1 && squarings < MOST_SQUARINGS; squarings++)
            shrink /= 2;
        for (int a = 0; a < 6; a++) power[a][a].re = 1;
        NO_UNROLL for (int n = ORDER; n > 0; n--) multiply_commuting(power, x, shrink / n, R(1));
        NO_UNROLL for (int n = 0; n < squarings; n++) multiply_commuting(power, power, R(1), R(0));
        for (int a = 0; a < 6; a++) for (int b = 0; b <= a; b++)
            power[a][b] = scale(diagonal[item / 2], power[a][b]);
        pack_hermitian(clover + 18 * item, power);
    }
}

// Gauss-Jordan with pivoting, as A need not be positive for large c_sw. count = 2 x sites.
template <class R, int LANES>
KERNEL void clover_inverse(Index count, Cx<R>* __restrict__ inverse,
                           const Cx<R>* __restrict__ clover) {
    FOR_ITEMS(item, count) {
        Cx<R> left[6][6], right[6][6] = {};
        unpack_hermitian(left, clover + 18 * item);
        for (int a = 0; a < 6; a++) right[a][a].re = 1;
        NO_UNROLL for (int k = 0; k < 6; k++) {
            int pivot = k;
            for (int a = k + 1; a < 6; a++)
                if (abs2(left[a][k]) > abs2(left[pivot][k])) pivot = a;
            const Cx<R> reciprocal = scale(1 / abs2(left[pivot][k]), conj(left[pivot][k]));
            for (int b = 0; b < 6; b++) {
                const Cx<R> l = mul(reciprocal, left[pivot][b]);
                const Cx<R> r = mul(reciprocal, right[pivot][b]);
                left[pivot][b] = left[k][b], right[pivot][b] = right[k][b];
                left[k][b] = l, right[k][b] = r;
            }
            NO_UNROLL for (int a = 0; a < 6; a++) {
                if (a == k) continue;
                const Cx<R> factor = left[a][k];
                for (int b = 0; b < 6; b++) {
                    left[a][b] = left[a][b] - mul(factor, left[k][b]);
                    right[a][b] = right[a][b] - mul(factor, right[k][b]);
                }
            }
        }
        pack_hermitian(inverse + 18 * item, right);
    }
}
