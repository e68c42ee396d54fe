// Small operations on complex matrices with a spin and a mode index on each side.
#pragma once
#include "complex.cuh"

// out[m](a i, b j) += weight (gamma_left in[m] gamma_right)(a, b, i, j), for one (m, i, j) an item.
// Row a of gamma matrix g has its one entry, phases[4 g + a], in column columns[4 g + a].
template <class R, int LANES>
KERNEL void add_with_gammas(Index count, Cx<R>* __restrict__ out, const Cx<R>* __restrict__ in,
                            const int* __restrict__ columns, const Cx<R>* __restrict__ phases,
                            int left, int right, R weight_re, R weight_im, int modes) {
    const Index n = modes;
    const Cx<R> weight = {weight_re, weight_im};
    Cx<R> factors[4][4];
    UNROLL for (int a = 0; a < 4; a++) UNROLL for (int b = 0; b < 4; b++)
        factors[a][b] = mul(weight, mul(phases[4 * left + a], phases[4 * right + b]));
    FOR_ITEMS(item, count) {
        const Index j = item % n, i = item / n % n, start = item / (n * n) * 16 * n * n;
        UNROLL for (int a = 0; a < 4; a++) UNROLL for (int b = 0; b < 4; b++) {
            const Cx<R> value = in[start + ((4 * columns[4 * left + a] + b) * n + i) * n + j];
            Cx<R>& target = out[start + ((a * n + i) * 4 + columns[4 * right + b]) * n + j];
            target = mul_add(target, factors[a][b], value);
        }
    }
}

// The diagonal of matrices[pairs[k][0]] matrices[pairs[k][1]], for one (k, row) an item.
template <class R, int LANES>
KERNEL void product_diagonals(Index count, Cx<R>* __restrict__ out,
                              const Cx<R>* __restrict__ matrices, const int* pairs, int size) {
    const Index n = size;
    FOR_ITEMS(item, count) {
        const Index pair = item / n, row = item % n;
        const Cx<R>* a = matrices + pairs[2 * pair] * n * n + row * n;
        const Cx<R>* b = matrices + pairs[2 * pair + 1] * n * n + row;
        Cx<R> sum = {0, 0};
        for (Index k = 0; k < n; k++) sum = mul_add(sum, a[k], b[k * n]);
        out[item] = sum;
    }
}

// Copies a complex array (m, a, b, i, j) into a real one, for one (m, i, j) an item.
struct RealLayout {
    Index spins, rows, columns;  // the extents of a and b, of i, and of j
    Index in[5], out[5];         // strides
    Index imaginary;             // from a real part to its imaginary part
    Index second_row;            // if not 0: from (re, im) to the (-im, re) of a right-hand factor
};

template <class R, int LANES>
KERNEL void to_real_form(Index count, R* __restrict__ out, const Cx<R>* __restrict__ in,
                         const Index* layout) {
    const RealLayout form = *reinterpret_cast<const RealLayout*>(layout);
    FOR_ITEMS(item, count) {
        const Index j = item % form.columns, i = item / form.columns % form.rows;
        const Index m = item / (form.columns * form.rows);
        const Cx<R>* from = in + m * form.in[0] + i * form.in[3] + j * form.in[4];
        R* to = out + m * form.out[0] + i * form.out[3] + j * form.out[4];
        for (int a = 0; a < form.spins; a++)
            for (int b = 0; b < form.spins; b++) {
                const Cx<R> value = from[a * form.in[1] + b * form.in[2]];
                R* target = to + a * form.out[1] + b * form.out[2];
                target[0] = value.re;
                target[form.imaginary] = value.im;
                if (form.second_row) {
                    target[form.second_row] = -value.im;
                    target[form.second_row + form.imaginary] = value.re;
                }
            }
    }
}

// The spin matrices of insertions, applied to the products of their elementals with stochastic
// kets. An item is (noise, insertion, ket, mode), and writes that mode's four spins.
// contraction/meson_functions.py makes the terms, whose `start` is for each ket.
struct MixedTerm { Index start, ket_step, width, offset; };

template <class R, int LANES>
KERNEL void mix_spins(Index count, Cx<R>* __restrict__ out, const Cx<R>* __restrict__ products,
                      const Index* __restrict__ firsts, const Index* __restrict__ terms,
                      const Cx<R>* __restrict__ weights, int insertions, int kets,
                      int kets_of_noise, int modes) {
    FOR_ITEMS(item, count) {
        const int row = item / modes, i = item % modes, group = row / kets_of_noise;
        const int insertion = group % insertions;
        const int ket = group / insertions * kets_of_noise + row % kets_of_noise;
        for (int spin = 0; spin < 4; spin++) {
            const Index* range = firsts + 4 * insertion + spin;
            Cx<R> sum = {0, 0};
            for (Index k = range[0]; k < range[1]; k++) {
                const MixedTerm& term = reinterpret_cast<const MixedTerm*>(terms)[k];
                if (i < term.width)
                    sum = mul_add(sum, weights[k],
                                  products[kets * term.start + ket * term.ket_step + term.offset + i]);
            }
            out[(Index(4) * row + spin) * modes + i] = sum;
        }
    }
}
