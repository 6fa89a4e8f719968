"""The variates and sums of CompressedCounting, written slowly from docs/evidence/paper.md."""

import math

import numpy as np

single = np.float32
MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15
PI, LN2, LOG2E = single(math.pi), single(math.log(2)), single(1 / math.log(2))


def split_mix(state):
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 & MASK
    state = (state ^ state >> 27) * 0x94D049BB133111EB & MASK
    return state ^ state >> 31


def uniforms(key_hash, projection):
    word = split_mix(key_hash + (projection + 1) * GOLDEN & MASK)
    return [((x >> 12) + 0.5) / 2**52 for x in (word, word * 0xD1342543DE82EF95 & MASK)]


def polynomial(x, coefficients):
    total = single(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + single(coefficient)
    return total


def sine(x):
    return x * polynomial(x * x, [(-1) ** n / math.factorial(2 * n + 1) for n in range(6)])


def logarithm(x, x_minus_one):
    m, e = np.frexp(x)
    if m < single(math.sqrt(0.5)):
        m, e = 2 * m, e - 1
    z = (x_minus_one if e == 0 else m - 1) / (m + 1)
    return single(e) * LN2 + z * polynomial(z * z, [2 / (2 * n + 1) for n in range(4)])


def exp_minus_one(x):
    n = np.rint(x * LOG2E)
    f, power = x - n * LN2, single(2.0 ** int(n))
    return f * polynomial(f, [1 / math.factorial(n + 1) for n in range(7)]) * power + (power - 1)


def variate(key_hash, projection, delta):
    """In units of 2^-32."""
    delta = max(delta, 2**-32)
    inverse, exponent, angle = single(1 / delta), single(delta / (1 - delta)), single(delta) * PI
    first, second = uniforms(key_hash, projection)
    u = single(first)
    w = -logarithm(single(second), -single(1 - second))
    ratio = sine(angle * u) * inverse / sine(PI * min(u, single(1 - first)))
    half = sine(0.5 * angle * u)
    a = sine(PI * (u - 0.5)) * ratio - half * (half * (2 * inverse))
    q = ratio / w
    b = exp_minus_one(exponent * logarithm(q, q - 1))
    return round((float(a) + float(b) * float(inverse + a)) * 2**32)


def project(weighted_keys, k, delta):
    """`weighted_keys` are (hash, weight in units of 2^-64)."""
    return [sum(w * variate(h, j, delta) for h, w in weighted_keys) for j in range(k)]
