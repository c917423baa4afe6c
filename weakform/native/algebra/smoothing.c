/* Gauss-Seidel sweeps and transfers for multigrid, with matrices in single precision.

   Each part sweeps its own range of rows, and takes the unknowns of the others as they were. A row
   is divided by its pivot, and stored in three pieces: its entries before and after the diagonal
   within the range, and the rest. So a sweep from zero and its residual read each entry once. */

typedef struct { i64 *ends; i32 *row, *index; float *data; } entries;
typedef struct {
    i64 size;
    const i64 *beginnings; /* of each part's stretch in the three pieces */
    double *inverses;      /* of the pivots */
    csr32 lower, upper;
    entries rest;
} split;

#define EACH_OF_REST(k, s) for (i64 k = (s).beginnings[part]; k < (s).rest.ends[part]; k++)
#define PUT_REST(s, at, i, j, value)                                                               \
    do { (s).rest.row[at] = (i32)(i); PUT((s).rest, at, j, value); } while (0)

/* Each part fills a stretch of its own in the pieces, and has one more entry in `start`. */
static inline split stretch_of(split s, i64 part)
{
    s.lower.start += part, s.upper.start += part;
    return s;
}

#define EACH_IN_RANGE(i, s) for (i64 i = FIRST((s).size), end = END((s).size); i < end; i++)

/* A pivot outweighs what other ranges hold of its row, so that the sweeps converge whatever the
   ranges (the l1 smoother of Baker, Falgout, Kolev and Yang). `rest` makes up the difference. */
TASK(divide, view v; const double *diagonal; split s)
{
    const view v = a->v;
    const split s = stretch_of(a->s, part);
    const i64 first = FIRST(s.size);
    i64 lower = s.beginnings[part], upper = lower, rest = lower;
    s.lower.start[first] = s.upper.start[first] = (i32)lower;
    EACH_IN_RANGE(i, s) {
        const double own = a->diagonal[i], inverse = own ? 1 / own : 1;
        const i64 first_of_rest = rest;
        double outside = 0;
        EACH_IN_VIEW(k, v, i) {
            const i32 j = v.columns[v.m.index[k]];
            const double value = v.m.data[k] * inverse;
            if ((j < first) | (j >= end)) {
                if (j >= 0 && value) { PUT_REST(s, rest, i, j, value); outside += fabs(value); }
                continue;
            }
            /* Written to both and kept in one, since a branch could not be foreseen. */
            s.lower.index[lower] = s.upper.index[upper] = j;
            s.lower.data[lower] = s.upper.data[upper] = (float)value;
            lower += (j < i) & (value != 0), upper += (j > i) & (value != 0);
        }
        const double weight = 1.5 * outside > 1 ? 1 + outside / 2 : 1;
        if (weight != 1 || !own) PUT_REST(s, rest, i, i, (own != 0) - weight);
        s.lower.start[i + 1] = (i32)lower, s.upper.start[i + 1] = (i32)upper;
        s.inverses[i] = inverse / weight;
        if (weight == 1) continue;
        EACH_ENTRY(k, s.lower, i) s.lower.data[k] /= weight;
        EACH_ENTRY(k, s.upper, i) s.upper.data[k] /= weight;
        for (i64 k = first_of_rest; k < rest; k++) s.rest.data[k] /= weight;
    }
    s.rest.ends[part] = rest;
}

/* It leaves the right-hand side divided by the pivots. */
TASK(sweep_from_zero, split s; double *right, *x)
{
    const split s = stretch_of(a->s, part);
    double *x = a->x;
    EACH_IN_RANGE(i, s) x[i] = (a->right[i] *= s.inverses[i]) - ROW_TIMES(s.lower, i, x);
}

TASK(residual_of_sweep, split s; const double *x; double *residual)
{
    const split s = stretch_of(a->s, part);
    EACH_IN_RANGE(i, s) a->residual[i] = -ROW_TIMES(s.upper, i, a->x) / s.inverses[i];
    EACH_OF_REST(k, s) {
        const i32 i = s.rest.row[k];
        a->residual[i] -= s.rest.data[k] * a->x[s.rest.index[k]] / s.inverses[i];
    }
}

/* Before a sweep back, the unknowns of other ranges go to the right-hand side. */
TASK(take_rest, split s; const double *x; double *right)
{
    const split s = a->s;
    EACH_OF_REST(k, s) a->right[s.rest.row[k]] -= s.rest.data[k] * a->x[s.rest.index[k]];
}

TASK(sweep_back, split s; const double *right; double *x)
{
    const split s = stretch_of(a->s, part);
    double *x = a->x;
    for (i64 i = END(s.size) - 1, first = FIRST(s.size); i >= first; i--)
        x[i] = (a->right[i] - ROW_TIMES(s.lower, i, x)) - ROW_TIMES(s.upper, i, x);
}

/* y = m x, or y += m x. */
TASK(transfer, csr32 m; const double *x; double *y; i64 add)
{
    const csr32 m = a->m;
    EACH_ROW(i, m) a->y[i] = (a->add ? a->y[i] : 0) + ROW_TIMES(m, i, a->x);
}
