/* Substitution with the factors of a sparse LU decomposition, for the many solves of time steps. */
#include <stdint.h>

/* Solve L U x = b in place. Both factors are stored by rows, without their diagonals: that of L
   is one, and `over` holds the reciprocals of that of U. */
int64_t substitute(int64_t n, const int32_t *l_start, const int32_t *l_index, const double *l_data,
                   const int32_t *u_start, const int32_t *u_index, const double *u_data,
                   const double *over, double *x)
{
    for (int64_t pass = 0; pass < 2 * n; pass++) {
        const int forward = pass < n;
        const int64_t i = forward ? pass : 2 * n - 1 - pass;
        const int32_t *start = forward ? l_start : u_start, *index = forward ? l_index : u_index;
        const double *data = forward ? l_data : u_data;
        double sums[4] = {0};
        int64_t k = start[i];
        for (; k + 3 < start[i + 1]; k += 4)
#pragma GCC unroll 4
            for (int j = 0; j < 4; j++) sums[j] += data[k + j] * x[index[k + j]];
        for (; k < start[i + 1]; k++) sums[0] += data[k] * x[index[k]];
        x[i] = (x[i] - ((sums[0] + sums[1]) + (sums[2] + sums[3]))) * (forward ? 1 : over[i]);
    }
    return 0;
}
