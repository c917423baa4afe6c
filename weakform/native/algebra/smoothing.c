/* Gauss-Seidel sweeps and transfers for multigrid, with matrices in single precision.

   Each part sweeps its own range of rows, and takes the unknowns of the others as they were. A row
   is divided by its pivot, and stored in three pieces: its entries before and after the diagonal
   within the range, and the rest. So a sweep from zero and its residual read each entry once.

   Entries come in fours of one row, padded with zeros. A loop over each row would spend a third of
   its time on ends that the processor did not foresee.

   A vector has from one to three `lanes` at each row, for unknowns that share the matrix. */

typedef struct { i32 row, index[4]; float data[4]; } quartet;
/* Each part has those from beginnings[part] to ends[part]. */
typedef struct { const i64 *beginnings; i64 *ends; quartet *all; } piece;
typedef struct {
    i64 size, lanes;
    double *inverses; /* of the pivots */
    piece lower, upper, rest;
} split;

typedef double two __attribute__((vector_size(16), aligned(8)));
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define BEGINNING(m) ((m).all + (m).beginnings[part])

ALWAYS_INLINE void subtract_in_lanes(const quartet *q, const quartet *end, i64 step, i64 lanes,
                                     const double *x, double *y)
{
    for (; q != end; q += step) {
        const double *a = x + lanes * q->index[0], *b = x + lanes * q->index[1];
        const double *c = x + lanes * q->index[2], *d = x + lanes * q->index[3];
        const two first = {q->data[0], q->data[1]}, last = {q->data[2], q->data[3]};
        const i64 odd = lanes - 1;
        if (lanes != 2) {
            const two sum = first * (two){a[odd], b[odd]} + last * (two){c[odd], d[odd]};
            y[lanes * q->row + odd] -= sum[0] + sum[1];
        }
        if (lanes > 1)
            *(two *)(y + lanes * q->row) -= (first[0] * *(two *)a + first[1] * *(two *)b) +
                                            (last[0] * *(two *)c + last[1] * *(two *)d);
    }
}

/* y -= m x, row after row with a `step` of 1 or -1, so y may be x. */
static void subtract(piece m, i64 part, i64 step, i64 lanes, const double *x, double *y)
{
    const quartet *first = BEGINNING(m), *last = m.all + m.ends[part] - 1;
    const quartet *q = step > 0 ? first : last, *end = (step > 0 ? last : first) + step;
    if (lanes == 1) subtract_in_lanes(q, end, step, 1, x, y);
    else if (lanes == 2) subtract_in_lanes(q, end, step, 2, x, y);
    else subtract_in_lanes(q, end, step, 3, x, y);
}

/* Store a row times a factor. The lists have room for three more entries. */
static inline quartet *packed(quartet *q, i64 row, i64 length, i32 *index, double *data,
                              double factor)
{
    for (i64 k = length; k < length + 3; k++) index[k] = index[0], data[k] = 0;
    for (i64 k = 0; k < length; k += 4, q++) {
        q->row = (i32)row;
        _Pragma("GCC unroll 4") for (i64 j = 0; j < 4; j++)
            q->index[j] = index[k + j], q->data[j] = (float)(data[k + j] * factor);
    }
    return q;
}

#define EACH_IN_RANGE(i, size) for (i64 i = FIRST(size), end = END(size); i < end; i++)
#define EACH_IN_LANES(i, k, s)                                                                     \
    for (i64 lane = 0, lanes = (s).lanes; lane < lanes; lane++)                                    \
        for (i64 i = FIRST((s).size), end = END((s).size), k = lanes * i + lane; i < end;          \
             i++, k += lanes)

/* A pivot outweighs what other ranges hold of its row, so that the sweeps converge whatever the
   ranges (the l1 smoother of Baker, Falgout, Kolev and Yang). `rest` makes up the difference.
   Each part has three lists of `room` entries for one row. */
TASK(divide, view v; const double *diagonal; split s; i64 room; i32 *index; double *data)
{
    const view v = a->v;
    const split s = a->s;
    const i64 first = FIRST(s.size), room = a->room;
    quartet *lower = BEGINNING(s.lower), *upper = BEGINNING(s.upper), *rest = BEGINNING(s.rest);
    i32 *index = a->index + 3 * room * part;
    double *data = a->data + 3 * room * part;
    EACH_IN_RANGE(i, s.size) {
        const double own = a->diagonal[i], inverse = own ? 1 / own : 1;
        i64 before = 0, after = room, others = 2 * room;
        double outside = 0;
        EACH_IN_VIEW(k, v, i) {
            const i32 j = v.columns[v.m.index[k]];
            const double value = v.m.data[k];
            if ((j < first) | (j >= end)) {
                if (j >= 0 && value) index[others] = j, data[others++] = value;
                outside += j >= 0 ? fabs(value * inverse) : 0;
                continue;
            }
            /* Written to both and kept in one, since a branch could not be foreseen. */
            index[before] = index[after] = j, data[before] = data[after] = value;
            before += (j < i) & (value != 0), after += (j > i) & (value != 0);
        }
        const double weight = 1.5 * outside > 1 ? 1 + outside / 2 : 1;
        const double factor = s.inverses[i] = inverse / weight;
        if (weight != 1 || !own) index[others] = (i32)i, data[others++] = own - 1 / factor;
        lower = packed(lower, i, before, index, data, factor);
        upper = packed(upper, i, after - room, index + room, data + room, factor);
        if ((others -= 2 * room))
            rest = packed(rest, i, others, index + 2 * room, data + 2 * room, factor);
    }
    s.lower.ends[part] = lower - s.lower.all, s.upper.ends[part] = upper - s.upper.all;
    s.rest.ends[part] = rest - s.rest.all;
}

/* Minus a matrix, with as many rows to each part. */
TASK(negate, csr m; piece out)
{
    const csr m = a->m;
    quartet *q = BEGINNING(a->out);
    EACH_IN_RANGE(i, m.rows)
        for (i64 k = m.start[i], last = m.start[i + 1] - 1; k <= last; k += 4, q++) {
            q->row = (i32)i;
            _Pragma("GCC unroll 4") for (i64 j = 0; j < 4; j++) {
                const i64 at = k + j < last ? k + j : last;
                q->index[j] = m.index[at], q->data[j] = (float)-m.data[at] * (k + j <= last);
            }
        }
    a->out.ends[part] = q - a->out.all;
}

/* It leaves the right-hand side divided by the pivots. */
TASK(sweep_from_zero, split s; double *right, *x, *residual)
{
    const split s = a->s;
    double *right = a->right, *x = a->x, *residual = a->residual;
    EACH_IN_LANES(i, k, s) x[k] = right[k] *= s.inverses[i], residual[k] = 0;
    subtract(s.lower, part, 1, s.lanes, x, x);
}

TASK(residual_of_sweep, split s; const double *x; double *residual)
{
    const split s = a->s;
    double *residual = a->residual;
    subtract(s.upper, part, 1, s.lanes, a->x, residual);
    subtract(s.rest, part, 1, s.lanes, a->x, residual);
    EACH_IN_LANES(i, k, s) residual[k] /= s.inverses[i];
}

/* Before a sweep back, the unknowns that it takes as they were go to the right-hand side. */
TASK(take_old, split s; const double *x; double *right)
{
    subtract(a->s.lower, part, 1, a->s.lanes, a->x, a->right);
    subtract(a->s.rest, part, 1, a->s.lanes, a->x, a->right);
}

/* The right-hand side becomes the solution. */
TASK(sweep_back, split s; double *right)
{
    subtract(a->s.upper, part, -1, a->s.lanes, a->right, a->right);
}

/* y -= m x, after the first `cleared` rows of y, which are none or all, are set to zero. */
TASK(transfer, piece m; i64 lanes; const double *x; double *y; i64 cleared)
{
    for (i64 k = a->lanes * FIRST(a->cleared), end = a->lanes * END(a->cleared); k < end; k++)
        a->y[k] = 0;
    subtract(a->m, part, 1, a->lanes, a->x, a->y);
}
