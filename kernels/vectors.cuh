// The solvers' vector work. A stack is [slot][element][re, im][lane] with `length` elements a slot;
// `slots` lists the `terms` slots that take part. Every lane has its own complex coefficients.
#include "complex.cuh"

// Elements that one thread handles together; every length is a multiple of it.
constexpr int RUN = 4;

// partial[chunk][term][re, im][lane] = (stack[slots[term]], vector) over each of `count` chunks.
// A chunk is small enough that `vector` stays in cache from one term to the next.
template <class R, int LANES>
TEAM_KERNEL void dots(Index count, double* __restrict__ partial, const R* __restrict__ stack,
                      const int* __restrict__ slots, int terms, const R* __restrict__ vector,
                      Index length) {
    using V = Vec<R, LANES>;
    using W = Wide<R, LANES>;
    FOR_TEAMS(chunk, count) FOR_LANES(lane) {
        const Index first = length / RUN * chunk / count, last = length / RUN * (chunk + 1) / count;
        for (int term = 0; term < terms; term++) {
            const R* other = stack + slots[term] * length * 2 * LANES + lane;
            Cx<W> sum{};
            FOR_MEMBERS(i, int(last - first)) {
                Cx<V> run{};
                UNROLL for (int j = 0; j < RUN; j++) {
                    const Index element = RUN * (first + i) + j;
                    run = mul_add<true>(run, get<V>(other, element, LANES),
                                        get<V>(vector + lane, element, LANES));
                }
                sum = sum + Cx<W>{convert<W>(run.re), convert<W>(run.im)};
            }
            sum = {team_sum<LANES>(sum.re), team_sum<LANES>(sum.im)};
            if (team_leader()) put(partial + lane, chunk * terms + term, LANES, sum);
        }
    }
}

// total[row][lane] = sum over chunks of partial[chunk][row][lane], for `count` rows.
template <class R, int LANES>
TEAM_KERNEL void sum_chunks(Index count, double* __restrict__ total,
                            const double* __restrict__ partial, int chunks) {
    using W = Wide<R, LANES>;
    FOR_TEAMS(row, count) FOR_LANES(lane) {
        W sum{};
        FOR_MEMBERS(chunk, chunks) sum += load<W>(partial + (chunk * count + row) * LANES + lane);
        sum = team_sum<LANES>(sum);
        if (team_leader()) store(total + row * LANES + lane, sum);
    }
}

template <int LANES, class V, class R>
INLINE void linear_combination(Cx<V> (&sum)[RUN], const R* stack, const int* slots, int terms,
                               const R* weights, Index length, Index run) {
    for (int term = 0; term < terms; term++) {
        const Cx<V> weight = get<V>(weights, term, LANES);
        const R* source = stack + (slots[term] * length + RUN * run) * 2 * LANES;
        UNROLL for (int j = 0; j < RUN; j++)
            sum[j] = mul_add(sum[j], weight, get<V>(source, j, LANES));
    }
}

// out = sum of weights[term] stack[slots[term]]. out may be one of the slots. count = length / RUN.
template <class R, int LANES>
KERNEL void combine(Index count, R* out, const R* stack, const int* __restrict__ slots, int terms,
                    const R* __restrict__ weights) {
    FOR_ITEMS(run, count) FOR_LANES(lane) {
        Cx<Vec<R, LANES>> sum[RUN] = {};
        linear_combination<LANES>(sum, stack + lane, slots, terms, weights + lane, RUN * count,
                                  run);
        UNROLL for (int j = 0; j < RUN; j++) put(out + lane, RUN * run + j, LANES, sum[j]);
    }
}

// The same sum, times a real factor for each lane, added to a double-precision field.
template <class R, int LANES>
KERNEL void accumulate(Index count, double* __restrict__ out, const R* __restrict__ stack,
                       const int* __restrict__ slots, int terms, const R* __restrict__ weights,
                       const double* __restrict__ factors) {
    using W = Wide<R, LANES>;
    FOR_ITEMS(run, count) FOR_LANES(lane) {
        Cx<Vec<R, LANES>> sum[RUN] = {};
        linear_combination<LANES>(sum, stack + lane, slots, terms, weights + lane, RUN * count,
                                  run);
        const W factor = load<W>(factors + lane);
        UNROLL for (int j = 0; j < RUN; j++) {
            const Cx<W> step = scale(factor, Cx<W>{convert<W>(sum[j].re), convert<W>(sum[j].im)});
            put(out + lane, RUN * run + j, LANES, get<W>(out + lane, RUN * run + j, LANES) + step);
        }
    }
}
