/* Small dense matrices, one to a cell. */

/* Gauss-Jordan elimination in place, with pivots from each column. Returns whether all exist. */
static int gauss_jordan(double *restrict m, i64 n, i64 *restrict pivots)
{
    for (i64 k = 0; k < n; k++) {
        i64 best = k;
        for (i64 i = k + 1; i < n; i++)
            if (fabs(m[i * n + k]) > fabs(m[best * n + k])) best = i;
        if (!(fabs(m[best * n + k]) > 0)) return 0;
        const double inverse = 1 / m[best * n + k];
        double *row = m + k * n, *other = m + (pivots[k] = best) * n;
        other[k] = 1;
        for (i64 j = 0; j < n; j++) {
            const double entry = other[j];
            other[j] = row[j];
            row[j] = entry * inverse;
        }
        for (i64 i = 0; i < n; i++) {
            double *target = m + i * n;
            const double factor = target[k];
            if (i == k || factor == 0) continue;
            target[k] = 0;
            for (i64 j = 0; j < n; j++) target[j] -= factor * row[j];
        }
    }
    for (i64 k = n - 1; k >= 0; k--)
        for (i64 i = 0; i < n && pivots[k] != k; i++) {
            const double entry = m[i * n + k];
            m[i * n + k] = m[i * n + pivots[k]];
            m[i * n + pivots[k]] = entry;
        }
    return 1;
}

/* `room` and `pivots` have 16 spare words to a part, which keep threads off each other's lines. */
TASK(invert, i64 count, size; double *matrices, *room; i64 *pivots; double *worst)
{
    const i64 n = a->size;
    double *before = a->room + part * (n * n + 16), worst = 0;
    for (i64 c = a->count * part / parts; c < a->count * (part + 1) / parts; c++) {
        double *m = a->matrices + c * n * n;
        for (i64 k = 0; k < n * n; k++) before[k] = fabs(m[k]);
        if (!gauss_jordan(m, n, a->pivots + part * (n + 16))) worst = INFINITY;
        for (i64 i = 0; i < n; i++) {
            double sum = 0;
            for (i64 j = 0; j < n; j++) sum += fabs(m[i * n + j]) * before[j * n + i];
            if (!(sum <= worst)) worst = sum == sum ? sum : INFINITY;
        }
    }
    a->worst[part] = worst;
}

TASK(cell_products, i64 count, size; const double *matrices, *x; double *y)
{
    const i64 n = a->size;
    for (i64 c = a->count * part / parts; c < a->count * (part + 1) / parts; c++)
        for (i64 i = c * n; i < (c + 1) * n; i++) {
            double sum = 0;
            for (i64 j = 0; j < n; j++) sum += a->matrices[i * n + j] * a->x[c * n + j];
            a->y[i] = sum;
        }
}
