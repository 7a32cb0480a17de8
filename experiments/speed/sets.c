/* The barrier learner on each kind of set, in the game whose rewards are ⟨x_i, v_i − mean x − x_i⟩.
 * It draws the same random numbers and takes the same Newton steps as jaxbandit, and leaves out the
 * feasibility checks and the records. Entry (s, i) of an array of n players is at s * n + i. */
#include <string.h>

#include "set_steps.h"

#define PARAMETERS int trials, int n, int rounds, const double *given_faces, const double *centre, \
    const double *all_values, double beta, const double *all_steps, const int32_t *counts, \
    const uint32_t *all_words, const uint32_t *all_salts, double *all_played
#define ARGUMENTS trials, n, rounds, given_faces, centre, all_values, beta, all_steps, counts, \
    all_words, all_salts, all_played

typedef void Sample(Faces, const double *, double, const double *, double *, double *);
typedef void Newton(Faces, const double *, double, const double *, double *);

INLINE void play(PARAMETERS, int trial, int freedom, int face_count, Sample sample, Newton newton) {
    int size = DIM * n;
    const double *restrict values = all_values + (size_t)trial * size;
    double *restrict played = all_played + (size_t)trial * size;
    double *restrict x = calloc(4 * size, sizeof(double)), *restrict z = x + size;
    double *restrict shift = x + 2 * size, *restrict pull = x + 3 * size;
    double faces[FACES][DIM + 1];
    memcpy(faces, given_faces, face_count * sizeof *faces);
    for (int k = 0; k < size; k++) x[k] = centre[k / n];
    for (uint32_t t = 1; t <= (uint32_t)rounds; t++) {
        double step = all_steps[trial] / sqrt(t), weight = step * beta * (t + 1), mean[DIM];
        draw_normals(freedom * n, t, all_words + 4 * trial, all_salts + (size_t)trial * size, z);
#pragma GCC ivdep
        for (int i = 0; i < n; i++) {
            double own[DIM], direction[DIM], offset[DIM], dual[DIM];
            EACH_COORDINATE own[s] = x[s * n + i], direction[s] = s < freedom ? z[s * n + i] : 0;
            double unit = 1 / sqrt(dot(direction, direction));
            EACH_COORDINATE direction[s] *= unit;
            sample(faces, own, weight, direction, offset, dual);
            EACH_COORDINATE {
                shift[s * n + i] = offset[s], pull[s * n + i] = dual[s];
                played[s * n + i] = own[s] + offset[s];
            }
        }
        EACH_COORDINATE {
            double total = 0;
#pragma omp simd reduction(+ : total)
            for (int i = 0; i < n; i++) total += played[s * n + i];
            mean[s] = total / n;
        }
#pragma GCC ivdep
        for (int i = 0; i < n; i++) {
            double reward = 0;
            EACH_COORDINATE
                reward += played[s * n + i] * (values[s * n + i] - mean[s] - played[s * n + i]);
            double gain = step * freedom * reward, damped = gain / (1 + fabs(gain));
            EACH_COORDINATE pull[s * n + i] *= gain, shift[s * n + i] *= damped;
        }
        for (int k = 1; k < counts[t - 1]; k++)
#pragma GCC ivdep
            for (int i = 0; i < n; i++) {
                double own[DIM], force[DIM], move[DIM];
                EACH_COORDINATE
                    own[s] = x[s * n + i], force[s] = pull[s * n + i], move[s] = shift[s * n + i];
                newton(faces, own, weight, force, move);
                EACH_COORDINATE shift[s * n + i] = move[s];
            }
#pragma omp simd
        for (int k = 0; k < size; k++) x[k] += shift[k];
    }
    free(x);
}

#define ON_SET(name, freedom, face_count)                                            \
    void name(PARAMETERS) {                                                          \
        _Pragma("omp parallel for schedule(static)")                                 \
        for (int trial = 0; trial < trials; trial++)                                 \
            play(ARGUMENTS, trial, freedom, face_count, name##_sample, name##_step); \
    }

ON_SET(box, DIM, 0)
ON_SET(ball, DIM, 0)
ON_SET(simplex, DIM - 1, 0)
ON_SET(polytope, DIM, FACES)
