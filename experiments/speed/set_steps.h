/* For one player on each set, the two things that the barrier learner needs:
 *   sample: offset = A z and dual = A⁻ᵀ z, for a unit vector z;
 *   newton: one damped step of the prox, from x + shift.
 * Every loop here unrolls, so that the caller's loop over players vectorises. */
#include "common.h"

#define DIM 5
#define FACES 10
#define EACH(k, from, to) _Pragma("GCC unroll 16") for (int k = (from); k < (to); k++)
#define EACH_COORDINATE EACH(s, 0, DIM)

typedef const double (*Faces)[DIM + 1]; /* A polytope's rows, each followed by its bound. */

#define SAMPLE(name) INLINE void name##_sample(Faces faces, const double *x, double weight, \
                                               const double *z, double *offset, double *dual)
#define NEWTON(name) INLINE void name##_step(Faces faces, const double *x, double weight, \
                                             const double *pull, double *shift)

INLINE double dot(const double *a, const double *b) {
    double sum = 0;
    EACH_COORDINATE sum += a[s] * b[s];
    return sum;
}

/* The unit cube. */
SAMPLE(box) {
    EACH_COORDINATE {
        double product = x[s] * (1 - x[s]);
        double squared = weight * product * product + x[s] * x[s] + (1 - x[s]) * (1 - x[s]);
        double shared = z[s] / (sqrt(squared) * product);
        offset[s] = shared * product * product, dual[s] = shared * squared;
    }
}

NEWTON(box) { EACH_COORDINATE shift[s] = box_newton(x[s], shift[s], weight, pull[s]); }

/* The unit ball, where H = (2 / slack + weight) I + (2 / slack)² x xᵀ. */
SAMPLE(ball) {
    double squared = dot(x, x), k = 2 / (1 - squared), root = sqrt(k + weight), scale = 1 / root;
    double lean = k * scale * k * scale, stretch = sqrt(1 + lean * squared);
    double along = lean * dot(x, z) / (stretch * (1 + stretch));
    EACH_COORDINATE {
        offset[s] = scale * (z[s] - x[s] * along);
        dual[s] = root * (z[s] + x[s] * along * stretch);
    }
}

NEWTON(ball) {
    double y[DIM], descent[DIM];
    EACH_COORDINATE y[s] = x[s] + shift[s];
    double slack = 1 - dot(x, x), spent = 2 * dot(x, shift) + dot(shift, shift);
    double k = 2 / (slack - spent), share = spent / slack, inverse = 1 / (k + weight);
    EACH_COORDINATE descent[s] = pull[s] - weight * shift[s] - k * (shift[s] + x[s] * share);
    double lean = inverse * k * k, toward = dot(y, descent);
    double along = lean * toward / (1 + lean * dot(y, y));
    double squared = inverse * (dot(descent, descent) - along * toward);
    double length = inverse / (1 + sqrt(fabs(squared)));
    EACH_COORDINATE shift[s] += length * (descent[s] - along * y[s]);
}

/* The last entry of z is 0. A reflection takes z into the plane orthogonal to the scales. */
SAMPLE(simplex) {
    double scale[DIM], inverse_scale[DIM];
    EACH_COORDINATE {
        double ridge = 1 + weight * x[s] * x[s], shared = 1 / (x[s] * sqrt(ridge));
        scale[s] = shared * x[s] * x[s], inverse_scale[s] = shared * ridge;
    }
    double length = sqrt(dot(scale, scale));
    double along = dot(scale, z) / (length * (length + scale[DIM - 1]));
    EACH_COORDINATE {
        double unit = z[s] - along * (s == DIM - 1 ? scale[s] + length : scale[s]);
        offset[s] = unit * scale[s], dual[s] = unit * inverse_scale[s];
    }
}

NEWTON(simplex) {
    double inverse[DIM], descent[DIM], total = 0, squared = 0;
    EACH_COORDINATE {
        double y = x[s] + shift[s], ridge = 1 + weight * y * y, shared = 1 / (ridge * x[s] * y);
        inverse[s] = y * y * shared * x[s] * y, total += inverse[s];
        descent[s] = pull[s] - weight * shift[s] - shift[s] * shared * ridge;
    }
    double mean = dot(inverse, descent) / total;
    EACH_COORDINATE descent[s] -= mean, squared += inverse[s] * descent[s] * descent[s];
    double damping = 1 / (1 + sqrt(squared));
    EACH_COORDINATE shift[s] += damping * inverse[s] * descent[s];
}

typedef struct { double upper[DIM][DIM], inverse_diagonal[DIM]; } Factor;

/* Householder's QR of the scaled rows on top of √weight I, which skips the zeros of the latter. */
INLINE void factorise(Faces faces, const double *inverse_slack, double weight, Factor *r) {
    double a[DIM][FACES], root = sqrt(weight);
    EACH_COORDINATE EACH(f, 0, FACES) a[s][f] = faces[f][s] * inverse_slack[f];
    EACH(k, 0, DIM) {
        double squared = weight;
        EACH(f, 0, FACES) squared += a[k][f] * a[k][f];
        double diagonal = -copysign(sqrt(squared), a[k][k]), gap = diagonal - a[k][k];
        double shared = 1 / (diagonal * gap);
        r->upper[k][k] = diagonal, r->inverse_diagonal[k] = shared * gap;
        EACH(j, k + 1, DIM) {
            double product = 0;
            EACH(f, 0, FACES) product += a[k][f] * a[j][f];
            r->upper[k][j] = product * r->inverse_diagonal[k];
            double share = (r->upper[k][j] - a[j][k]) * (shared * diagonal);
            EACH(f, 0, FACES) a[j][f] = f == k ? -root * share : a[j][f] - a[k][f] * share;
        }
    }
}

INLINE void divide(const Factor *r, const double *vector, double *solution) {
    EACH(back, 0, DIM) {
        int k = DIM - 1 - back;
        double rest = vector[k];
        EACH_COORDINATE if (s > k) rest -= r->upper[k][s] * solution[s];
        solution[k] = rest * r->inverse_diagonal[k];
    }
}

SAMPLE(polytope) {
    double inverse_slack[FACES];
    Factor r;
    EACH(f, 0, FACES) inverse_slack[f] = 1 / (faces[f][DIM] - dot(faces[f], x));
    factorise(faces, inverse_slack, weight, &r);
    divide(&r, z, offset);
    EACH_COORDINATE {
        dual[s] = 0;
        EACH(k, 0, DIM) if (k <= s) dual[s] += r.upper[k][s] * z[k];
    }
}

NEWTON(polytope) {
    double inverse_slack[FACES], half[DIM], step[DIM];
    Factor r;
    EACH_COORDINATE half[s] = pull[s] - weight * shift[s];
    EACH(f, 0, FACES) {
        double slack = faces[f][DIM] - dot(faces[f], x), spent = dot(faces[f], shift);
        double shared = 1 / (slack * (slack - spent));
        inverse_slack[f] = shared * slack;
        EACH_COORDINATE half[s] -= faces[f][s] * (shared * spent);
    }
    factorise(faces, inverse_slack, weight, &r);
    EACH_COORDINATE {
        EACH(k, 0, DIM) if (k < s) half[s] -= r.upper[k][s] * half[k];
        half[s] *= r.inverse_diagonal[s];
    }
    divide(&r, half, step);
    double damping = 1 / (1 + sqrt(dot(half, half)));
    EACH_COORDINATE shift[s] += damping * step[s];
}
