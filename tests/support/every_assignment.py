"""Wick's theorem by permutations of dense matrices, where each flavour has its own lines.

A line may have several estimates, one for each noise. Every way to give the lines of a diagram
different noises is then written out, and the mean is taken.
"""

import itertools
import math
from functools import reduce

import numpy as np

from rhogpu.contraction.reference import PlainContractions
from rhogpu.operators.channel import Channel
from rhogpu.operators.gammas import GAMMA, GAMMA5
from rhogpu.operators.mesons import meson
from rhogpu.operators.operator import Bilinear, Operator

SINK, SOURCE = 0, 1


def dense(tau):
    """From (spin, spin, mode, mode) to (spin mode, spin mode)."""
    return tau.swapaxes(1, 2).reshape(4 * tau.shape[2], -1)


def back(line):
    g5 = np.kron(GAMMA5, np.eye(len(line) // 4))
    return g5 @ line.conj().T @ g5


def entry(problem, sink, source, t, t0, estimates):
    """<sink(t) source(t0)^+>. `estimates(strange, to, start)` lists a line's, by noise, or gives
    the one exact matrix."""
    matrix = PlainContractions(*problem.inputs)._vertex_matrix
    gt = np.kron(GAMMA[3], np.eye(problem.modes))
    at_sink = [(w, [(*f, matrix(v, t), SINK) for f, v in term]) for term, w in sink.terms]
    at_source = [
        (np.conj(w), [(*f[::-1], gt @ matrix(v, t0).conj().T @ gt, SOURCE) for f, v in term])
        for term, w in source.terms
    ]
    return sum(
        a * b * _all_diagrams(first + second, estimates)
        for (a, first), (b, second) in itertools.product(at_sink, at_source)
    )


def _all_diagrams(bilinears, estimates):
    antiquarks, quarks, matrices, sides = zip(*bilinears, strict=True)
    total = 0
    for following in itertools.permutations(range(len(bilinears))):
        if any(quarks[k] != antiquarks[m] for k, m in enumerate(following)):
            continue
        kinds = [(quarks[k] == "s", sides[k], sides[m]) for k, m in enumerate(following)]
        lines = [estimates(*kind) for kind in kinds]
        if isinstance(lines[0], list):
            pools = [(strange, to == start == SINK) for strange, to, start in kinds]
            noises = itertools.product(*(range(len(line)) for line in lines))
            apart = [n for n in noises if len(set(zip(pools, n, strict=True))) == len(n)]
            lines = [
                np.array(line)[list(n)]
                for line, n in zip(lines, zip(*apart, strict=True), strict=True)
            ]
        steps = [x @ line for x, line in zip(matrices, lines, strict=True)]
        traces, left = [], set(following)
        while left:
            k, cycle = min(left), []
            while k in left:
                left.remove(k)
                cycle.append(steps[k])
                k = following[k]
            traces.append(-np.trace(reduce(np.matmul, cycle), axis1=-2, axis2=-1))
        total += np.mean(math.prod(traces))
    return total


def of_quarks(*products):
    """A channel of one operator for each sum of products, as in "su:g5:001 ud:g5:000 + ..."."""

    def bilinear(text):
        quarks, matrix, momentum, modes = text.split(":")
        made = meson(matrix.replace("*", " "), int(modes), tuple(map(int, momentum)))
        return Bilinear(quarks, made.terms[0][0][0].vertex)

    operators = [
        Operator.from_terms(
            [(tuple(map(bilinear, p.split())), 1 + 0.5j * k) for k, p in enumerate(s.split("+"))], 0
        )
        for s in products
    ]
    names = tuple(f"O{k}" for k in range(len(operators)))
    return Channel(f"{products[0][:2]}/001", names, (tuple(operators),), (0, 0, 1), 0)


#: Between them, every kind of diagram has lines of both flavours in every place.
MIXED = [
    of_quarks("su:gz:001:3 + su:gx*Dy:001:2", "su:g5:001:3 uu:g5:000:2 + ss:g5:001:3 su:gt:000:3"),
    of_quarks("uu:gz:001:3 + ss:gt:001:2", "su:g5:001:3 us:g5:000:3"),
]
