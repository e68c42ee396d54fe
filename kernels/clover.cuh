// The site term A = 1/(2 kappa) - c_sw/2 sum_{mu<nu} g_mu g_nu (Q - Q^+)/8, and its inverse.
// Here links are the plain U, with no factor. Both kernels are scalar: LANES = 1.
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

// `spin` is [plane][4][4]: the matrix that multiplies Q - Q^+ in each plane mu < nu.
template <class R, int LANES>
KERNEL void clover_term(Index count, Cx<R>* __restrict__ clover, const Cx<R>* __restrict__ links,
                        const int* __restrict__ next, const Cx<R>* __restrict__ spin, R diagonal) {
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
            for (int a = 0; a < 6; a++) matrix[half][a][a].re += diagonal;
            pack_hermitian(clover + CLOVER * site + 18 * half, matrix[half]);
        }
    }
}

// Gauss-Jordan with pivoting, as A need not be positive for large c_sw. count = 2 x sites.
template <class R, int LANES>
KERNEL void clover_inverse(Index count, Cx<R>* __restrict__ inverse,
                           const Cx<R>* __restrict__ clover) {
    FOR_ITEMS(item, count) {
        const Cx<R>* packed = clover + 18 * item;
        Cx<R> left[6][6], right[6][6] = {};
        for (int a = 0; a < 6; a++) {
            left[a][a] = {a % 2 ? packed[a / 2].im : packed[a / 2].re, 0};
            right[a][a].re = 1;
            for (int b = 0; b < a; b++) left[b][a] = conj(left[a][b] = packed[lower_index(a, b)]);
        }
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
