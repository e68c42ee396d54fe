// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11). Its numbers are a function of a key and a
// counter, so they do not depend on which thread draws them, or when.
#pragma once
#include "common.cuh"

struct RandomStream {
    unsigned long long seed, sweep;
    unsigned link, draws;
};

// Four numbers in (0, 1).
struct Uniforms {
    double at[4];
};

INLINE Uniforms draw(RandomStream& stream) {
    unsigned c[4] = {stream.draws++, stream.link, unsigned(stream.sweep),
                     unsigned(stream.sweep >> 32)};
    unsigned key[2] = {unsigned(stream.seed), unsigned(stream.seed >> 32)};
    UNROLL for (int round = 0; round < 10; round++) {
        const unsigned long long p = 0xD2511F53ull * c[0], q = 0xCD9E8D57ull * c[2];
        c[0] = unsigned(q >> 32) ^ c[1] ^ key[0];
        c[1] = unsigned(q);
        c[2] = unsigned(p >> 32) ^ c[3] ^ key[1];
        c[3] = unsigned(p);
        key[0] += 0x9E3779B9u;
        key[1] += 0xBB67AE85u;
    }
    Uniforms u;
    UNROLL for (int i = 0; i < 4; i++) u.at[i] = (c[i] + 0.5) / 4294967296.0;
    return u;
}
