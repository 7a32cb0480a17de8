/* The barrier learner on Cournot and Kelly, and FKM on Kelly, as fused, vectorised loops.
 * They draw the same random numbers and take the same Newton steps as jaxbandit, on unit
 * capacities and budgets. They leave out the feasibility checks and the records. */
#include "common.h"

#define RESOURCES 5
#define EACH_RESOURCE _Pragma("GCC unroll 8") for (int s = 0; s < RESOURCES; s++)

void cournot(int trials, int players, int rounds, double a, double b, const double *all_costs,
             const double *all_steps, const int32_t *counts, const uint32_t *all_words,
             const uint32_t *all_salts, double *all_played) {
#pragma omp parallel for schedule(static)
    for (int trial = 0; trial < trials; trial++) {
        const double *restrict costs = all_costs + (size_t)trial * players;
        const uint32_t *words = all_words + 4 * trial;
        const uint32_t *restrict salts = all_salts + (size_t)trial * players;
        double *restrict played = all_played + (size_t)trial * players;
        double *restrict x = malloc(4 * players * sizeof(double));
        double *restrict offset = x + players, *restrict pull = x + 2 * players;
        double *restrict shift = x + 3 * players;
        for (int i = 0; i < players; i++) x[i] = 0.5;
        for (uint32_t t = 1; t <= (uint32_t)rounds; t++) {
            double step = all_steps[trial] / sqrt(t), weight = step * b * (t + 1), supply = 0;
            uint32_t outer = mix(t + words[2], words[3]), middle = mix(t ^ words[3], words[2]);
#pragma omp simd reduction(+ : supply)
            for (int i = 0; i < players; i++) {
                double sign = 1 - 2 * (int32_t)(mix(salts[i] ^ outer, middle) >> 31);
                double product = x[i] * (1 - x[i]);
                double squared = weight * product * product + x[i] * x[i] + (1 - x[i]) * (1 - x[i]);
                double shared = sign / (sqrt(squared) * product);
                offset[i] = shared * product * product;
                pull[i] = shared * squared;
                played[i] = clip(x[i] + offset[i], DBL_EPSILON);
                supply += played[i];
            }
#pragma omp simd
            for (int i = 0; i < players; i++) {
                double gain = step * played[i] * (a - b * supply - costs[i]);
                pull[i] *= gain;
                shift[i] = offset[i] * gain / (1 + fabs(gain));
            }
            for (int k = 2; k < counts[t - 1]; k++)
#pragma omp simd
                for (int i = 0; i < players; i++) shift[i] = box_newton(x[i], shift[i], weight, pull[i]);
#pragma omp simd
            for (int i = 0; i < players; i++)
                x[i] = clip(x[i] + box_newton(x[i], shift[i], weight, pull[i]), 4 * DBL_EPSILON);
        }
        free(x);
    }
}

/* From here on, arrays hold players on the last axis: entry (s, i) is at s * n + i. */
INLINE void set_prices(int n, const double *restrict played, const double *supply,
                       const double *entry, double *restrict price) {
    EACH_RESOURCE {
        double demand = entry[s];
#pragma omp simd reduction(+ : demand)
        for (int i = 0; i < n; i++) demand += played[s * n + i];
        price[s] = supply[s] / demand;
    }
}

INLINE void budget_newton(int n, const double *restrict x, double *restrict shift,
                          const double *restrict pull, const double *restrict weights) {
#pragma GCC ivdep
    for (int i = 0; i < n; i++) {
        double weight = weights[i], slack = 1, spent = 0, total = 0, along = 0, squared = 0;
        double inverse[RESOURCES], descent[RESOURCES];
        EACH_RESOURCE slack -= x[s * n + i], spent += shift[s * n + i];
        double left = slack - spent, common = spent / (slack * left);
        EACH_RESOURCE {
            double old = x[s * n + i], move = shift[s * n + i], y = old + move;
            double ridge = 1 + weight * y * y, shared = 1 / (ridge * old * y);
            inverse[s] = y * y * shared * old * y;
            descent[s] = pull[s * n + i] - weight * move - move * shared * ridge - common;
            total += inverse[s], along += inverse[s] * descent[s];
        }
        along /= left * left + total;
        EACH_RESOURCE descent[s] -= along, squared += inverse[s] * descent[s] * descent[s];
        double damping = 1 / (1 + sqrt(squared + along * along * left * left));
        EACH_RESOURCE shift[s * n + i] += damping * inverse[s] * descent[s];
    }
}

void kelly(int trials, int n, int rounds, const double *all_gains, const double *all_supply,
           const double *all_entry, const double *betas, const double *all_steps,
           const int32_t *counts, const uint32_t *all_words, const uint32_t *all_salts,
           double *all_played) {
#pragma omp parallel for schedule(static)
    for (int trial = 0; trial < trials; trial++) {
        int size = RESOURCES * n;
        const double *restrict gains = all_gains + (size_t)trial * n;
        const uint32_t *words = all_words + 4 * trial;
        const uint32_t *restrict salts = all_salts + (size_t)trial * size;
        double *restrict played = all_played + (size_t)trial * size;
        double *restrict x = malloc((4 * size + n) * sizeof(double));
        double *restrict z = x + size, *restrict shift = x + 2 * size;
        double *restrict pull = x + 3 * size, *restrict weights = x + 4 * size;
        for (int k = 0; k < size; k++) x[k] = 1.0 / (RESOURCES + 1);
        for (uint32_t t = 1; t <= (uint32_t)rounds; t++) {
            double step = all_steps[trial] / sqrt(t), price[RESOURCES];
            draw_normals(size, t, words, salts, z);
#pragma GCC ivdep
            for (int i = 0; i < n; i++) {
                double weight = weights[i] = step * betas[trial] * (t + 1) * gains[i];
                double slack = 1, length = 0, total = 0, along = 0;
                double scale[RESOURCES], inverse_scale[RESOURCES];
                EACH_RESOURCE {
                    double own = x[s * n + i], ridge = 1 + weight * own * own;
                    double shared = 1 / (own * sqrt(ridge));
                    scale[s] = shared * own * own, inverse_scale[s] = shared * ridge;
                    slack -= own, length += z[s * n + i] * z[s * n + i];
                    total += scale[s] * scale[s], along += scale[s] * z[s * n + i];
                }
                double unit = 1 / sqrt(length), root = sqrt(slack * slack + total);
                double shared = along / (root * slack * (slack + root));
                EACH_RESOURCE {
                    shift[s * n + i] = unit * scale[s] * (z[s * n + i] - scale[s] * shared * slack);
                    pull[s * n + i] = unit * (z[s * n + i] * inverse_scale[s] + shared * root);
                    played[s * n + i] = x[s * n + i] + shift[s * n + i];
                }
            }
            set_prices(n, played, all_supply + trial * RESOURCES, all_entry + trial * RESOURCES,
                       price);
#pragma GCC ivdep
            for (int i = 0; i < n; i++) {
                double reward = 0;
                EACH_RESOURCE reward += played[s * n + i] * (gains[i] * price[s] - 1);
                double gain = step * RESOURCES * reward, damped = gain / (1 + fabs(gain));
                EACH_RESOURCE pull[s * n + i] *= gain, shift[s * n + i] *= damped;
            }
            for (int k = 1; k < counts[t - 1]; k++) budget_newton(n, x, shift, pull, weights);
#pragma omp simd
            for (int k = 0; k < size; k++) x[k] += shift[k];
        }
        free(x);
    }
}

/* The projection's threshold, from the largest sum of k entries for each k: no sorting. */
INLINE double budget_threshold(const double *y) {
    double leading[RESOURCES], threshold = 0;
    EACH_RESOURCE {
        leading[s] = (s ? leading[s - 1] : 0) + y[s];
#pragma GCC unroll 8
        for (int k = s - 1; k >= 0; k--)
            leading[k] = fmax(leading[k], (k ? leading[k - 1] : 0) + y[s]);
    }
    EACH_RESOURCE threshold = fmax(threshold, (leading[s] - 1) / (s + 1));
    return threshold;
}

void kelly_fkm(int trials, int n, int rounds, const double *all_gains, const double *all_supply,
               const double *all_entry, double step, double radius, const uint32_t *all_words,
               const uint32_t *all_salts, double *all_played) {
    const double centre = 1.0 / (RESOURCES + 1), shrink = radius * RESOURCES * (RESOURCES + 1);
#pragma omp parallel for schedule(static)
    for (int trial = 0; trial < trials; trial++) {
        int size = RESOURCES * n;
        const double *restrict gains = all_gains + (size_t)trial * n;
        double *restrict played = all_played + (size_t)trial * size;
        double *restrict x = malloc(2 * size * sizeof(double)), *restrict z = x + size;
        for (int k = 0; k < size; k++) x[k] = centre;
        for (uint32_t t = 1; t <= (uint32_t)rounds; t++) {
            double price[RESOURCES];
            draw_normals(size, t, all_words + 4 * trial, all_salts + (size_t)trial * size, z);
#pragma GCC ivdep
            for (int i = 0; i < n; i++) {
                double length = 0;
                EACH_RESOURCE length += z[s * n + i] * z[s * n + i];
                double unit = 1 / sqrt(length);
                EACH_RESOURCE {
                    double own = x[s * n + i], direction = z[s * n + i] *= unit;
                    played[s * n + i] = own - shrink * (own - centre) + radius * direction;
                }
            }
            set_prices(n, played, all_supply + trial * RESOURCES, all_entry + trial * RESOURCES,
                       price);
#pragma GCC ivdep
            for (int i = 0; i < n; i++) {
                double reward = 0, y[RESOURCES];
                EACH_RESOURCE reward += played[s * n + i] * (gains[i] * price[s] - 1);
                double gain = step * RESOURCES / radius * reward;
                EACH_RESOURCE y[s] = x[s * n + i] + gain * z[s * n + i];
                double threshold = budget_threshold(y);
                EACH_RESOURCE x[s * n + i] = fmax(y[s] - threshold, 0);
            }
        }
        free(x);
    }
}
