/* Products and parts of sparse matrices.

   A task that makes a matrix runs twice. While `out.index` is null it counts, and leaves the length
   of row i in out.start[i + 1]. */

#define BEGIN_ROW(out, i) ((out).index ? (out).start[i] : 0)
#define PUT(out, at, j, value)                                                                     \
    do {                                                                                           \
        if ((out).index) (out).index[at] = (i32)(j), (out).data[at] = (value);                     \
        (at)++;                                                                                    \
    } while (0)
#define END_ROW(out, i, at) if (!(out).index) (out).start[(i) + 1] = (i32)(at)

TASK(times, csr m; const double *x; double *y)
{
    const csr m = a->m;
    EACH_ROW(i, m) a->y[i] = ROW_TIMES(m, i, a->x);
}

TASK(magnitudes_times, csr m; const double *x; double *y)
{
    EACH_ROW(i, a->m) {
        double sum = 0;
        EACH_ENTRY(k, a->m, i) sum += fabs(a->m.data[k]) * a->x[a->m.index[k]];
        a->y[i] = sum;
    }
}

/* sums[c][i] adds the magnitudes in row i over the columns before ends[c] that are left. */
TASK(magnitudes_by_range, csr m; i64 count; const i64 *ends; double *sums)
{
    const csr m = a->m;
    EACH_ROW(i, m) {
        i64 k = m.start[i];
        for (i64 c = 0; c < a->count; c++) {
            double sum = 0;
            for (; k < m.start[i + 1] && m.index[k] < a->ends[c]; k++) sum += fabs(m.data[k]);
            a->sums[c * m.rows + i] = sum;
        }
    }
}

TASK(diagonal, csr m; double *y)
{
    EACH_ROW(i, a->m) {
        double found = 0;
        EACH_ENTRY(k, a->m, i) if (a->m.index[k] == i) { found = a->m.data[k]; break; }
        a->y[i] = found;
    }
}

TASK(scaled, csr m; const double *rows, *columns; double *data)
{
    EACH_ROW(i, a->m)
        EACH_ENTRY(k, a->m, i) a->data[k] = a->m.data[k] * (a->rows[i] * a->columns[a->m.index[k]]);
}

/* The rows of a view lie anywhere, so they are asked for ahead. */
static inline i64 row_of(view v, i64 i)
{
    if (i + 8 < v.size) {
        __builtin_prefetch(v.m.index + v.m.start[v.rows[i + 8]]);
        __builtin_prefetch(v.m.data + v.m.start[v.rows[i + 8]]);
    }
    return v.rows[i];
}

#define EACH_IN_VIEW(k, v, i)                                                                      \
    for (i64 row = row_of(v, i), k = (v).m.start[row], stop = (v).m.start[row + 1]; k < stop; k++)

TASK(submatrix, view v; i64 zeros; csr out)
{
    const view v = a->v;
    const csr out = a->out;
    for (i64 i = FIRST(v.size); i < END(v.size); i++) {
        i64 at = BEGIN_ROW(out, i);
        EACH_IN_VIEW(k, v, i) {
            const i32 j = v.columns[v.m.index[k]];
            if (j >= 0 && (a->zeros || v.m.data[k] != 0)) PUT(out, at, j, v.m.data[k]);
        }
        END_ROW(out, i, at);
    }
}

/* The same where each entry is a pair of numbers. Zeros are kept. */
TASK(complex_submatrix, view v; csr out)
{
    const view v = a->v;
    const csr out = a->out;
    for (i64 i = FIRST(v.size); i < END(v.size); i++) {
        i64 at = BEGIN_ROW(out, i);
        EACH_ENTRY(k, v.m, v.rows[i]) {
            const i32 j = v.columns[v.m.index[k]];
            if (j >= 0 && out.index) {
                out.index[at] = j;
                out.data[2 * at] = v.m.data[2 * k], out.data[2 * at + 1] = v.m.data[2 * k + 1];
            }
            at += j >= 0;
        }
        END_ROW(out, i, at);
    }
}

/* A sparse row that is being summed. `sums` and `seen` are zero, but where `found` says. */
typedef struct { i64 width; double *sums; i32 *found; uint8_t *seen; } accumulator;

static inline accumulator of_part(accumulator all, i64 part)
{
    const i64 first = part * all.width;
    return (accumulator){all.width, all.sums + first, all.found + first, all.seen + first};
}

/* Add a row of m times a factor. Returns the new length. */
static inline i64 accumulate(accumulator sum, i64 length, csr m, i64 row, double factor)
{
    EACH_ENTRY(k, m, row) {
        const i32 j = m.index[k];
        sum.found[length] = j, length += !sum.seen[j], sum.seen[j] = 1;
        sum.sums[j] += factor * m.data[k];
    }
    return length;
}

#define TAKE(row, j) ({ const double sum = (row).sums[j]; (row).sums[j] = (row).seen[j] = 0; sum; })

/* left middle right, row by row, without the product of two of them; `right` may have no rows.
   Each part has `room` for its entries, and stops if that is too little. out.start[i] gets the
   length of row i. */
TASK(chain, csr left; view middle; csr right; accumulator first, second; i64 room; csr out)
{
    const csr left = a->left, right = a->right, out = a->out;
    const view middle = a->middle;
    const accumulator first = of_part(a->first, part), second = of_part(a->second, part);
    const accumulator last = right.rows ? second : first;
    i64 at = part * a->room;
    for (i64 i = FIRST(left.rows); i < END(left.rows); i++) {
        i64 count = 0, length = 0;
        EACH_ENTRY(l, left, i) {
            if (l + 4 < left.start[left.rows]) {
                const i64 ahead = middle.m.start[middle.rows[left.index[l + 4]]];
                __builtin_prefetch(middle.m.index + ahead);
                __builtin_prefetch(middle.m.data + ahead);
                __builtin_prefetch(middle.m.data + ahead + 8);
            }
            count = accumulate(first, count, middle.m, middle.rows[left.index[l]], left.data[l]);
        }
        for (i64 n = 0; n < count && right.rows; n++) {
            const i32 column = middle.columns[first.found[n]];
            const double factor = TAKE(first, first.found[n]);
            if (column >= 0 && factor) length = accumulate(second, length, right, column, factor);
        }
        length = right.rows ? length : count;
        if (at + length > (part + 1) * a->room) return;
        for (i64 n = 0; n < length; n++) PUT(out, at, last.found[n], TAKE(last, last.found[n]));
        out.start[i] = (i32)length;
    }
}

/* An entry is strong if it opposes the diagonal by `share` of the most that one in its row does.
   The others are added to the diagonal. */
TASK(strong, csr m; const double *diagonal; double share; csr out)
{
    const csr m = a->m, out = a->out;
    EACH_ROW(i, m) {
        const double sign = a->diagonal[i] > 0 ? -1 : 1;
        double most = 0, weak = 0;
        i64 at = BEGIN_ROW(out, i);
        EACH_ENTRY(k, m, i) most = sign * m.data[k] > most ? sign * m.data[k] : most;
        EACH_ENTRY(k, m, i)
            if (sign * m.data[k] > a->share * most) PUT(out, at, m.index[k], m.data[k]);
            else weak += m.data[k];
        PUT(out, at, i, weak);
        END_ROW(out, i, at);
    }
}
