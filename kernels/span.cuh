// The items of one launch: `count` from `first` on, with `skip` left out between their two halves.
// So one launch takes a rank's interior, and another its first and last layer (dirac/exchange.py).
#pragma once
#include "common.cuh"

INLINE Index in_span(Index i, Index count, int first, int skip) {
    return first + i + (2 * i < count ? 0 : skip);
}
