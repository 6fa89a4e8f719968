/* Maximally skewed stable variates, the same on every machine; see docs/evidence/paper.md.
 *
 * Only IEEE 754 arithmetic decides a value, in the order written here. The loops have no
 * branches, so the compiler can turn this one source into vector code for any instruction set
 * without changing a bit.
 *
 * Most steps are in single precision, so a vector holds twice as many. The tail is unharmed:
 * uniforms have 52 bits, and their distance from each end of (0, 1) is taken before rounding. */
#ifndef ENTROSKETCH_STABLE_VARIATES_H
#define ENTROSKETCH_STABLE_VARIATES_H

#include <float.h>
#include <stddef.h>
#include <stdint.h>

#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "Excess floating-point precision would change stored sketches."
#endif

/* Forced, so that each caller compiles these for its own instruction set. */
#define STABLE_INLINE static inline __attribute__((always_inline))

enum { STABLE_BLOCK = 256 };

#define STABLE_PI 0x1.921fb6p+1f
#define STABLE_LN2 0x1.62e43p-1f
#define STABLE_LOG2E 0x1.715476p+0f
#define STABLE_SQRT_HALF 0x1.6a09e6p-1f
#define STABLE_GOLDEN_STEP UINT64_C(0x9e3779b97f4a7c15)
/* The pairs (x, x times this) cover the unit square evenly down to a scale of 2^-32, so one
 * random word gives both uniforms of a variate. */
#define STABLE_LATTICE_FACTOR UINT64_C(0xd1342543de82ef95)

STABLE_INLINE uint64_t double_bits(double value) {
    return (union {
               double value;
               uint64_t bits;
           }){.value = value}
        .bits;
}

STABLE_INLINE double double_of(uint64_t bits) {
    return (union {
               double value;
               uint64_t bits;
           }){.bits = bits}
        .value;
}

STABLE_INLINE uint32_t float_bits(float value) {
    return (union {
               float value;
               uint32_t bits;
           }){.value = value}
        .bits;
}

STABLE_INLINE float float_of(uint32_t bits) {
    return (union {
               float value;
               uint32_t bits;
           }){.bits = bits}
        .value;
}

/* SplitMix64's output for `state`. */
STABLE_INLINE uint64_t mix(uint64_t state) {
    state = (state ^ (state >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    state = (state ^ (state >> 27)) * UINT64_C(0x94d049bb133111eb);
    return state ^ (state >> 31);
}

STABLE_INLINE float horner(float x, const float *coefficients, int count) {
    float sum = coefficients[count - 1];
    for (int i = count - 2; i >= 0; i--) sum = sum * x + coefficients[i];
    return sum;
}

/* For |x| <= pi/2. */
STABLE_INLINE float sine(float x) {
    static const float taylor[] = {1,           -1.0 / 6,     1.0 / 120,
                                   -1.0 / 5040, 1.0 / 362880, -1.0 / 39916800};
    return x * horner(x * x, taylor, 6);
}

/* For positive normal x, split as 2^e m with m between sqrt(1/2) and sqrt(2). Near 1, the
 * caller may know x - 1 better than x tells it. */
STABLE_INLINE float logarithm(float x, float x_minus_one) {
    static const float taylor[] = {2, 2.0 / 3, 2.0 / 5, 2.0 / 7};
    uint32_t biased = (float_bits(x) + (float_bits(1) - float_bits(STABLE_SQRT_HALF))) >> 23;
    int32_t e = (int32_t)biased - 127;
    float m = float_of(float_bits(x) - ((uint32_t)e << 23));
    uint32_t near_one = -(uint32_t)(e == 0);
    float rise = float_of((float_bits(x_minus_one) & near_one) | (float_bits(m - 1) & ~near_one));
    float z = rise / (m + 1);
    return (float)e * STABLE_LN2 + z * horner(z * z, taylor, 4);
}

/* For |x| < 87. */
STABLE_INLINE float exp_minus_one(float x) {
    static const float taylor[] = {1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040};
    const float rounder = 0x1.8p23f; /* leaves the nearest integer in the low bits */
    float rounded = x * STABLE_LOG2E + rounder;
    float power = float_of((float_bits(rounded) << 23) + float_bits(1));
    float f = x - (rounded - rounder) * STABLE_LN2;
    return (f * horner(f, taylor, 7)) * power + (power - 1);
}

/* The top bits of each word times `factor` name the midpoint of one of 2^52 parts of (0, 1). */
STABLE_INLINE void to_uniforms(const uint64_t *restrict words, size_t count, uint64_t factor,
                               float *restrict u, float *restrict one_minus_u) {
    for (size_t i = 0; i < count; i++) {
        double uniform = double_of(double_bits(1) | words[i] * factor >> 12) - (1 - 0x1p-53);
        u[i] = (float)uniform;
        one_minus_u[i] = (float)(1 - uniform);
    }
}

/* The deviations s of one projection for up to STABLE_BLOCK keys, where the paper's variate is
 * r = delta^(delta/alpha) (1 + delta s). With v = pi u and w exponential,
 *
 *     1 + delta a = sin(alpha v) / sin v
 *     1 + b       = (sin(delta v) / (delta w sin v))^(delta/alpha)
 *     s           = a + b (1/delta + a)
 *
 * which cancels nothing as delta goes to 0. Short loops overlap better than one long one. */
STABLE_INLINE void stable_deviations(const uint64_t *restrict hashes, size_t count,
                                     uint64_t projection, double delta, double *restrict s) {
    /* A smaller delta would move s by less than the rounding does, so this stands in for 0. */
    if (delta < 0x1p-32) delta = 0x1p-32;
    const float inverse = (float)(1 / delta), exponent = (float)(delta / (1 - delta));
    const float angle = (float)delta * STABLE_PI;
    const uint64_t step = (projection + 1) * STABLE_GOLDEN_STEP;
    uint64_t words[STABLE_BLOCK];
    float u[STABLE_BLOCK], rest[STABLE_BLOCK], w[STABLE_BLOCK];
    float ratio[STABLE_BLOCK], a[STABLE_BLOCK], b[STABLE_BLOCK];

    for (size_t i = 0; i < count; i++) words[i] = mix(hashes[i] + step);
    to_uniforms(words, count, STABLE_LATTICE_FACTOR, u, rest);
    for (size_t i = 0; i < count; i++) w[i] = -logarithm(u[i], -rest[i]);
    to_uniforms(words, count, 1, u, rest);
    for (size_t i = 0; i < count; i++) {
        float nearer = u[i] < rest[i] ? u[i] : rest[i];
        ratio[i] = sine(angle * u[i]) * inverse / sine(STABLE_PI * nearer);
    }
    for (size_t i = 0; i < count; i++) {
        float half = sine(0.5f * angle * u[i]);
        a[i] = sine(STABLE_PI * (u[i] - 0.5f)) * ratio[i] - half * (half * (2 * inverse));
    }
    for (size_t i = 0; i < count; i++) {
        float q = ratio[i] / w[i];
        b[i] = exponent * logarithm(q, q - 1);
    }
    for (size_t i = 0; i < count; i++) b[i] = exp_minus_one(b[i]);
    /* At delta = 0.5 the product reaches 2^158, past single precision's range. */
    for (size_t i = 0; i < count; i++) s[i] = a[i] + (double)b[i] * (inverse + a[i]);
}

#endif
