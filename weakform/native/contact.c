/* The active-set method for a linear problem with a narrow band. The contact set moves by about
   one node in each iteration, so there are many, and each is too short to be driven from Python. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

typedef int64_t i64;

/* What is uncertain of a component, relative to its size and to its change. See obstacles.py. */
#define CONTACT_ROUNDING 3.6e-15
#define CONTACT_SOLVE_NOISE 1e-13
/* An equation off the obstacles is met if it would move its unknown by this many times that. */
#define CONTACT_SLACK 100

/* Solve for the free entries of d, whose other entries are given. There is no pivoting, so the
   caller checks the residual. Row i of the band holds the columns i - w to i + w. */
static inline __attribute__((always_inline)) void eliminate(
    i64 n, i64 w, const double *band, const double *residual, const int8_t *held, double *upper,
    double *d)
{
    for (i64 i = 0; i < n; i++) {
        if (held[i]) continue;
        double row[2 * w + 1], right = -residual[i];
#pragma GCC unroll 17
        for (i64 j = 0; j <= 2 * w; j++) row[j] = band[i * (2 * w + 1) + j];
#pragma GCC unroll 8
        for (i64 k = 0; k < w; k++) {
            const i64 above = i - w + k;
            right -= row[k] * d[above];
            if (row[k] != 0 && !held[above])
#pragma GCC unroll 8
                for (i64 j = 0; j < w; j++) row[k + 1 + j] -= row[k] * upper[above * w + j];
        }
        const double over = 1 / row[w];
        for (i64 j = 0; j < w; j++) upper[i * w + j] = row[w + 1 + j] * over;
        d[i] = right * over;
    }
    for (i64 i = n - 1; i >= 0; i--)
        if (!held[i]) {
            double sum = d[i];
            for (i64 j = w - 1; j >= 0; j--) sum -= upper[i * w + j] * d[i + 1 + j];
            d[i] = sum;
        }
}

/* `vectors` holds x, the residual there, the two obstacles and the scaling of the equations, each
   with n entries; `order` lists them along the band, and `component` says in that order to
   which of the `components` each belongs. `places` puts the data into LAPACK's storage.
   Overwrites x and returns 1 on success; else returns 0, or -1 when memory runs out. */
i64 band_contact(i64 n, i64 w, const i64 *order, i64 entries, const i64 *places, const double *data,
                 const uint8_t *fixed, i64 components, const i64 *component, double *vectors)
{
    const i64 wide = 2 * w + 1;
    double *band = calloc(n * (wide + w + 5) + 2 * w + 2 * components, sizeof(double));
    int8_t *held = calloc(n + 1, 1);
    i64 status = band && held ? 0 : -1;
    if (status == 0) {
        double *upper = band + n * wide, *residual = upper + n * w, *low = residual + n;
        double *high = low + n, *scaling = high + n, *d = scaling + n + w;
        double *size = d + n + w, *noises = size + components;
        for (i64 k = 0; k < entries; k++) {
            const uint32_t column = (uint32_t)places[k] / (uint32_t)(3 * w + 1);
            const i64 below = places[k] - column * (3 * w + 1) - 2 * w;
            band[(column + below) * wide + w - below] = data[k];
        }
        for (i64 i = 0; i < n; i++) {
            const double *own = vectors + order[i];
            residual[i] = own[n], scaling[i] = own[4 * n];
            low[i] = own[2 * n] - own[0], high[i] = own[3 * n] - own[0];
            if (fabs(own[0]) > size[component[i]]) size[component[i]] = fabs(own[0]);
            held[i] = fixed[order[i]] ? 2 : 0;
        }
        for (i64 count = 0; count < 50 + n; count++) {
            if (count < 2) { /* The first solve shows how large the change is. */
                for (i64 c = 0; c < components; c++) noises[c] = 0;
                for (i64 i = 0; i < n; i++)
                    if (fabs(d[i]) > noises[component[i]]) noises[component[i]] = fabs(d[i]);
                for (i64 c = 0; c < components; c++)
                    noises[c] = CONTACT_SOLVE_NOISE * noises[c] + CONTACT_ROUNDING * size[c];
            }
            i64 changes = 0, poor = 0;
            double *next = upper;
            for (i64 i = 0; i < n; i++) {
                if (held[i] == 2) continue;
                double force = residual[i];
                if (count)
                    for (i64 j = 0; j < wide; j++) force += band[i * wide + j] * d[i - w + j];
                const double target = d[i] - force * scaling[i], noise = noises[component[i]];
                const double allowed = CONTACT_SLACK * (noise + CONTACT_SOLVE_NOISE * fabs(d[i]));
                poor += !held[i] && !(fabs(target - d[i]) <= allowed);
                const int8_t side = target < low[i] + (held[i] < 0 ? noise : -noise)    ? -1
                                    : target > high[i] - (held[i] > 0 ? noise : -noise) ? 1
                                                                                        : 0;
                changes += side != held[i];
                next[i] = side;
            }
            if (count && (poor || !changes)) {
                status = !poor;
                break;
            }
            for (i64 i = 0; i < n; i++)
                if (held[i] != 2 && (held[i] = (int8_t)next[i])) d[i] = held[i] < 0 ? low[i] : high[i];
            switch (w) { /* Constant widths let the compiler keep a row in registers. */
            case 5: eliminate(n, 5, band, residual, held, upper, d); break;
            case 7: eliminate(n, 7, band, residual, held, upper, d); break;
            default: eliminate(n, w, band, residual, held, upper, d);
            }
        }
        for (i64 i = 0; status && i < n; i++) {
            double *own = vectors + order[i];
            own[0] = held[i] == -1 ? own[2 * n] : held[i] == 1 ? own[3 * n] : own[0] + d[i];
        }
    }
    free(band);
    free(held);
    return status;
}
