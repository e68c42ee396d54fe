// Staples. `neighbours` is the four-dimensional table of lattice/geometry.py.
#pragma once
#include "colour_matrix.cuh"

// One matrix for each site, picked from an array that has `stride` of them at a site.
template <class R> struct LinkField {
    const Cx<R>* data;
    int stride, offset;
};

template <class R> INLINE const Matrix<R>& at(LinkField<R> field, Index site) {
    return matrix(field.data, site * field.stride + field.offset);
}

// sum += S(x) A(x + nu) S(x + mu)^+ + S(x - nu)^+ A(x - nu) S(x - nu + mu),
// where the links A run along mu and the links S sideways, along nu.
template <class R>
INLINE void add_staples(Matrix<R>& sum, LinkField<R> along, LinkField<R> sideways,
                        const int* neighbours, Index site, int mu, int nu) {
    const Index ahead = neighbours[8 * site + 2 * mu], up = neighbours[8 * site + 2 * nu];
    const Index down = neighbours[8 * site + 2 * nu + 1], corner = neighbours[8 * down + 2 * mu];
    add_product<Dagger::RIGHT>(sum, product(at(sideways, site), at(along, up)),
                               at(sideways, ahead));
    add_product(sum, product<Dagger::LEFT>(at(sideways, down), at(along, down)),
                at(sideways, corner));
}

// The staples of U_mu(site) in the first `directions` directions. Where time is among them, those
// of spatial plaquettes are multiplied by `spatial_weight`.
template <class R>
INLINE Matrix<R> staple_sum(const Cx<R>* links, const int* neighbours, Index site, int mu,
                            int directions, R spatial_weight = 1) {
    Matrix<R> sum = {};
    NO_UNROLL for (int nu = 0; nu < directions; nu++) {
        if (nu == mu) continue;
        if (nu == 3)
            UNROLL for (int i = 0; i < 3; i++)
                UNROLL for (int j = 0; j < 3; j++)
                    sum.row[i].at[j] = scale(spatial_weight, sum.row[i].at[j]);
        add_staples(sum, {links, 4, mu}, {links, 4, nu}, neighbours, site, mu, nu);
    }
    return sum;
}
