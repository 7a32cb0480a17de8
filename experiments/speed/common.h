/* jaxbandit's random numbers, and what else the yardsticks share. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#define INLINE static inline __attribute__((always_inline))

INLINE uint32_t mix(uint32_t word, uint32_t middle) {
    word = (word ^ (word >> 16)) * 0x21F0AAADu + middle;
    word = (word ^ (word >> 15)) * 0x735A2D97u;
    return word ^ (word >> 15);
}

INLINE double clip(double x, double margin) { return fmin(fmax(x, margin), 1 - margin); }

/* √2 erf⁻¹ of a uniform draw, with the coefficients of Giles's single-precision fit. */
INLINE float normal(uint32_t bits) {
    static const float centre[] = {2.81022636e-08f, 3.43273939e-07f, -3.5233877e-06f,
        -4.39150654e-06f, 0.00021858087f, -0.00125372503f, -0.00417768164f, 0.246640727f,
        1.50140941f};
    static const float tail[] = {-0.000200214257f, 0.000100950558f, 0.00134934322f,
        -0.00367342844f, 0.00573950773f, -0.0076224613f, 0.00943887047f, 1.00167406f, 2.83297682f};
    float u = ((float)(int32_t)(bits >> 9) + 0.5f) * 0x1p-22f - 1, w = -logf(1 - u * u);
    float near = 0, far = 0, root = sqrtf(w);
#pragma GCC unroll 9
    for (int k = 0; k < 9; k++) {
        near = near * (w - 2.5f) + centre[k];
        far = far * (root - 3) + tail[k];
    }
    return 1.41421356f * u * (w < 5 ? near : far);
}

INLINE void draw_normals(int size, uint32_t t, const uint32_t *words,
                         const uint32_t *restrict salts, double *restrict z) {
    uint32_t outer = mix(t + words[2], words[3]), middle = mix(t ^ words[3], words[2]);
#pragma omp simd
    for (int k = 0; k < size; k++) z[k] = normal(mix(salts[k] ^ outer, middle));
}

/* One damped Newton step for a coordinate in [0, 1]. */
INLINE double box_newton(double x, double shift, double weight, double pull) {
    double below = x + shift, above = 1 - x - shift, product = below * above, old = x * (1 - x);
    double curvature = weight * product * product + below * below + above * above;
    double descent = (pull - weight * shift) * product * old - shift * (x * below + (1 - x) * above);
    return shift + descent * product / (old * curvature + fabs(descent) * sqrt(curvature));
}
