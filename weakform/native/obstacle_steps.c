/* Steps above an obstacle for a narrow band; see runtime/grids/obstacles.py. Row i of a band holds
   the columns i - w to i + w. It is positive definite, so there is no pivoting. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* What rounding leaves of a gap and of a force, over the size of the obstacle. */
#define OBSTACLE_GAP_NOISE 1e-13
#define OBSTACLE_FORCE_NOISE 1e-14
/* After so many changes of the contact only its first wrong node changes, which cannot cycle. */
#define OBSTACLE_PATIENCE 40

struct obstacle_work {
    double *lower, *upper, *over, *y, *u; /* The vectors have w zeros before and after them. */
    double scale;
    int64_t factorised; /* The rows before this one are. */
};

static double *obstacle_allocate(int64_t n, int64_t w, const double *low, int64_t more,
                                 struct obstacle_work *work)
{
    const int64_t padded = n + 2 * w;
    double *memory = calloc(more + padded * (2 * w + 3), sizeof(double));
    if (!memory) return NULL;
    work->lower = memory + more, work->upper = work->lower + padded * w + w * w;
    work->over = work->lower + 2 * padded * w, work->y = work->over + padded + w;
    work->u = work->y + padded, work->scale = 0, work->factorised = 0;
    for (int64_t i = 0; i < n; i++)
        if (isfinite(low[i]) && fabs(low[i]) > work->scale) work->scale = fabs(low[i]);
    return memory;
}

/* The active-set method. After a change of the contact, only the nodes near it are solved for and
   judged, until they agree; then all are. Returns whether that ended. */
static inline __attribute__((always_inline)) int obstacle_settle(
    int64_t n, const int64_t w, const double *restrict band, const double *restrict right,
    const double *restrict low, uint8_t *restrict held, struct obstacle_work *work)
{
    double *restrict lower = work->lower, *restrict upper = work->upper;
    double *restrict over = work->over, *restrict y = work->y, *restrict u = work->u;
    const double gap = OBSTACLE_GAP_NOISE * work->scale, pull = OBSTACLE_FORCE_NOISE * work->scale;
    int64_t eliminated = 0, from = 0, to = n, end = n;
    for (int64_t count = 0; count < OBSTACLE_PATIENCE + 3 * n; count++) {
        for (; end && held[end - 1]; end--) u[end - 1] = low[end - 1];
        for (int64_t i = work->factorised; i < end; i++) {
            double row[2 * w + 1];
#pragma GCC unroll 9
            for (int64_t j = 0; j <= 2 * w; j++)
                row[j] = held[i] ? j == w : band[i * (2 * w + 1) + j];
#pragma GCC unroll 4
            for (int64_t k = 0; k < w; k++)
#pragma GCC unroll 4
                for (int64_t j = 0; j < w; j++)
                    row[k + 1 + j] -= row[k] * upper[(i - w + k) * w + j];
            over[i] = 1 / row[w];
#pragma GCC unroll 4
            for (int64_t j = 0; j < w; j++)
                lower[i * w + j] = row[j] * over[i], upper[i * w + j] = row[w + 1 + j] * over[i];
        }
        for (int64_t i = eliminated; i < end; i++) {
            double sum = held[i] ? low[i] : right[i] * over[i];
#pragma GCC unroll 4
            for (int64_t k = 0; k < w; k++) sum -= lower[i * w + k] * y[i - w + k];
            y[i] = sum;
        }
        work->factorised = eliminated = end;
        for (int64_t i = end - 1; i >= 0 && i >= from - w; i--) {
            double sum = y[i];
#pragma GCC unroll 4
            for (int64_t j = w - 1; j >= 0; j--) sum -= upper[i * w + j] * u[i + 1 + j];
            u[i] = sum;
        }
        int64_t first = n, last = 0;
        for (int64_t i = from; i < to; i++) {
            if (held[i]) {
                double force = pull * band[i * (2 * w + 1) + w] - right[i];
#pragma GCC unroll 9
                for (int64_t j = 0; j <= 2 * w; j++)
                    force += band[i * (2 * w + 1) + j] * u[i - w + j];
                if (!(force < 0)) continue;
            } else if (!(u[i] < low[i] - gap))
                continue;
            held[i] = !held[i], last = i;
            if (first == n) first = i;
            if (count >= OBSTACLE_PATIENCE) break;
        }
        if (first == n && from == 0 && to == n) return 1;
        from = first < n && first > 2 * w ? first - 2 * w : 0;
        to = first < n && last + 2 * w < n ? last + 2 * w : n;
        if (first < eliminated) work->factorised = eliminated = first;
        if (last >= end) end = last + 1;
    }
    return 0;
}

/* Returns 1 on success, 0 on failure, and -1 when memory runs out; so does the next. */
int64_t obstacle_solve(int64_t n, int64_t w, const double *band, const double *right,
                       const double *low, uint8_t *held, double *found)
{
    struct obstacle_work work;
    double *memory = obstacle_allocate(n, w, low, 0, &work);
    if (!memory) return -1;
    const int64_t status = obstacle_settle(n, w, band, right, low, held, &work);
    memcpy(found, work.u, n * sizeof(double));
    free(memory);
    return status;
}

static inline __attribute__((always_inline)) int64_t obstacle_march(
    int64_t n, const int64_t w, int64_t steps, const double *shifts, const double *restrict mass,
    const double *restrict stiffness, const double *low, double *restrict state, uint8_t *contacts)
{
    const int64_t wide = 2 * w + 1;
    const double ahead = 1 + sqrt(2);
    struct obstacle_work work;
    double *restrict band = obstacle_allocate(n, w, low, n * (wide + 1), &work);
    if (!band) return -1;
    double *restrict right = band + n * wide;
    int64_t status = 1;
    memcpy(work.u, state, n * sizeof(double));
    for (int64_t step = 0; status && step < steps; step++) {
        uint8_t *held = contacts + step * n;
        const double shift = shifts[step];
        if (step) memcpy(held, held - n, n);
        for (int64_t k = 0; k < n * wide; k++) band[k] = shift * mass[k] + stiffness[k];
        work.factorised = 0;
        for (int stage = 0; status && stage < 2; stage++) {
            for (int64_t i = 0; i < n; i++) {
                double sum = 0;
#pragma GCC unroll 9
                for (int64_t j = 0; j < wide; j++) sum += mass[i * wide + j] * work.u[i - w + j];
                right[i] = stage ? right[i] + ahead * (shift * sum - right[i]) : shift * sum;
            }
            status = obstacle_settle(n, w, band, right, low, held, &work);
        }
    }
    memcpy(state, work.u, n * sizeof(double));
    free(band);
    return status;
}

/* Overwrites the state, and fills a row of `contacts` for each step. A shift is one over the
   length of a stage. A constant width lets the compiler keep a row in registers. */
int64_t obstacle_steps(int64_t n, int64_t w, int64_t steps, const double *shifts,
                       const double *mass, const double *stiffness, const double *low,
                       double *state, uint8_t *contacts)
{
    if (w == 2) return obstacle_march(n, 2, steps, shifts, mass, stiffness, low, state, contacts);
    if (w == 3) return obstacle_march(n, 3, steps, shifts, mass, stiffness, low, state, contacts);
    return obstacle_march(n, w, steps, shifts, mass, stiffness, low, state, contacts);
}
