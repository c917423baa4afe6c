/* Gauss-Seidel sweeps and transfers for multigrid, with matrices in single precision.

   Each part sweeps its own range of rows, and takes the unknowns of the others as they were. A row
   is divided by its pivot, and stored in three pieces: its entries before and after the diagonal
   within the range, and the rest. So a sweep from zero and its residual read each entry once. */

typedef struct { i64 size; double *pivots, *inverses; csr32 lower, upper, rest; } split;

/* Each part fills a stretch of its own in the pieces, and has one more entry in `start`. */
static inline split stretch_of(split s, i64 part)
{
    s.lower.start += part, s.upper.start += part, s.rest.start += part;
    return s;
}

#define EACH_IN_RANGE(i, s) for (i64 i = FIRST((s).size), end = END((s).size); i < end; i++)

/* A pivot outweighs what other ranges hold of its row, so that the sweeps converge whatever the
   ranges (the l1 smoother of Baker, Falgout, Kolev and Yang). `rest` makes up the difference. */
TASK(divide, view v; const double *diagonal; const i64 *beginnings; split s)
{
    const view v = a->v;
    const split s = stretch_of(a->s, part);
    const i64 first = FIRST(s.size);
    i64 lower = a->beginnings[part], upper = lower, rest = lower;
    s.lower.start[first] = s.upper.start[first] = s.rest.start[first] = (i32)lower;
    EACH_IN_RANGE(i, s) {
        const double own = a->diagonal[i], inverse = own ? 1 / own : 1;
        double outside = 0;
        EACH_IN_VIEW(k, v, i) {
            const i32 j = v.columns[v.m.index[k]];
            const double value = v.m.data[k] * inverse;
            if ((j < first) | (j >= end)) {
                if (j >= 0 && value) { PUT(s.rest, rest, j, value); outside += fabs(value); }
                continue;
            }
            /* Written to both and kept in one, since a branch could not be foreseen. */
            s.lower.index[lower] = s.upper.index[upper] = j;
            s.lower.data[lower] = s.upper.data[upper] = (float)value;
            lower += (j < i) & (value != 0), upper += (j > i) & (value != 0);
        }
        const double weight = 1.5 * outside > 1 ? 1 + outside / 2 : 1;
        if (weight != 1 || !own) PUT(s.rest, rest, i, (own != 0) - weight);
        s.lower.start[i + 1] = (i32)lower, s.upper.start[i + 1] = (i32)upper;
        s.rest.start[i + 1] = (i32)rest;
        s.inverses[i] = inverse / weight, s.pivots[i] = weight / inverse;
        if (weight == 1) continue;
        EACH_ENTRY(k, s.lower, i) s.lower.data[k] /= weight;
        EACH_ENTRY(k, s.upper, i) s.upper.data[k] /= weight;
        EACH_ENTRY(k, s.rest, i) s.rest.data[k] /= weight;
    }
}

TASK(sweep_from_zero, split s; const double *right; double *x)
{
    const split s = stretch_of(a->s, part);
    double *x = a->x;
    EACH_IN_RANGE(i, s) x[i] = a->right[i] * s.inverses[i] - ROW_TIMES(s.lower, i, x);
}

TASK(residual_of_sweep, split s; const double *x; double *residual)
{
    const split s = stretch_of(a->s, part);
    EACH_IN_RANGE(i, s)
        a->residual[i] = -s.pivots[i] * (ROW_TIMES(s.upper, i, a->x) + ROW_TIMES(s.rest, i, a->x));
}

/* What a sweep takes as known: the right-hand side, and the unknowns of other ranges. */
TASK(known, split s; const double *right, *x; double *known)
{
    const split s = stretch_of(a->s, part);
    EACH_IN_RANGE(i, s) a->known[i] = a->right[i] * s.inverses[i] - ROW_TIMES(s.rest, i, a->x);
}

TASK(sweep_back, split s; const double *known; double *x)
{
    const split s = stretch_of(a->s, part);
    double *x = a->x;
    for (i64 i = END(s.size) - 1, first = FIRST(s.size); i >= first; i--)
        x[i] = (a->known[i] - ROW_TIMES(s.lower, i, x)) - ROW_TIMES(s.upper, i, x);
}

/* y = m x, or y += m x. */
TASK(transfer, csr32 m; const double *x; double *y; i64 add)
{
    const csr32 m = a->m;
    EACH_ROW(i, m) a->y[i] = (a->add ? a->y[i] : 0) + ROW_TIMES(m, i, a->x);
}
