/* Gauss-Seidel sweeps and transfers for multigrid, with matrices in single precision.

   Each part sweeps its own range of rows, and takes the unknowns of the others as they were. A row
   is divided by its pivot, and stored in three pieces: its entries before and after the diagonal
   within the range, and the rest. So a sweep from zero and its residual read each entry once.

   Entries come in fours of one row, padded with zeros. A loop over each row would spend a third of
   its time on ends that the processor did not foresee. */

typedef struct { i32 row, index[4]; float data[4]; } quartet;
/* Each part has those from beginnings[part] to ends[part]. */
typedef struct { const i64 *beginnings; i64 *ends; quartet *all; } piece;
typedef struct { i64 size; double *inverses /* of the pivots */; piece lower, upper, rest; } split;

typedef double two __attribute__((vector_size(16)));
#define PAIR(q, x, k)                                                                              \
    ((two){(q)->data[k], (q)->data[k + 1]} * (two){(x)[(q)->index[k]], (x)[(q)->index[k + 1]]})
#define SUBTRACT(q, x, y)                                                                          \
    do {                                                                                           \
        const two sum = PAIR(q, x, 0) + PAIR(q, x, 2);                                             \
        (y)[(q)->row] -= sum[0] + sum[1];                                                          \
    } while (0)

/* y -= m x, row after row, so y may be x. */
static void subtract(piece m, i64 part, const double *x, double *y)
{
    for (const quartet *q = m.all + m.beginnings[part], *end = m.all + m.ends[part]; q < end; q++)
        SUBTRACT(q, x, y);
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
#define BEGINNING(m) ((m).all + (m).beginnings[part])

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
    double *right = a->right, *x = a->x, *residual = a->residual;
    EACH_IN_RANGE(i, a->s.size) x[i] = right[i] *= a->s.inverses[i], residual[i] = 0;
    subtract(a->s.lower, part, x, x);
}

TASK(residual_of_sweep, split s; const double *x; double *residual)
{
    subtract(a->s.upper, part, a->x, a->residual);
    subtract(a->s.rest, part, a->x, a->residual);
    EACH_IN_RANGE(i, a->s.size) a->residual[i] /= a->s.inverses[i];
}

/* Before a sweep back, the unknowns that it takes as they were go to the right-hand side. */
TASK(take_old, split s; const double *x; double *right)
{
    subtract(a->s.lower, part, a->x, a->right);
    subtract(a->s.rest, part, a->x, a->right);
}

/* The right-hand side becomes the solution. */
TASK(sweep_back, split s; double *right)
{
    double *x = a->right;
    for (const quartet *q = a->s.upper.all + a->s.upper.ends[part]; q > BEGINNING(a->s.upper);) {
        q--;
        SUBTRACT(q, x, x);
    }
}

/* y -= m x, after the first `cleared` entries of y, which are none or all, are set to zero. */
TASK(transfer, piece m; const double *x; double *y; i64 cleared)
{
    EACH_IN_RANGE(i, a->cleared) a->y[i] = 0;
    subtract(a->m, part, a->x, a->y);
}
