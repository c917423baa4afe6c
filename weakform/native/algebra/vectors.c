/* Long vectors. BLAS would wake threads of its own, which then spin while ours need the cores. */

typedef double four __attribute__((vector_size(32), aligned(8)));
enum { STRETCH = 2048 }; /* of one vector, that stays in the cache while the others pass */

#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define EACH_STRETCH(first, end, size)                                                             \
    for (i64 first = FIRST(size), end; (end = LESSER(first + STRETCH, END(size))) > first;         \
         first = end)

/* sums[part][k] += this part's share of basis[k] . x */
TASK(dots, i64 count, size; const double *basis, *x; double *sums)
{
    EACH_STRETCH(first, end, a->size)
        for (i64 k = 0; k < a->count; k++) {
            const double *v = a->basis + k * a->size, *x = a->x;
            four even = {0}, odd = {0};
            i64 i = first;
            for (; i + 8 <= end; i += 8) {
                even += *(four *)(v + i) * *(four *)(x + i);
                odd += *(four *)(v + i + 4) * *(four *)(x + i + 4);
            }
            for (; i < end; i++) even[0] += v[i] * x[i];
            even += odd;
            a->sums[part * a->count + k] += (even[0] + even[1]) + (even[2] + even[3]);
        }
}

/* x = keep x + the sum of weights[k] basis[k], of which there is one at least */
TASK(combine, i64 count, size; const double *basis, *weights; double keep, *x)
{
    EACH_STRETCH(first, end, a->size)
        for (i64 k = 0; k < a->count; k++) {
            const double *v = a->basis + k * a->size, weight = a->weights[k];
            const double keep = k ? 1 : a->keep;
            double *x = a->x;
            i64 i = first;
            for (; i + 4 <= end; i += 4)
                *(four *)(x + i) = keep * *(four *)(x + i) + weight * *(four *)(v + i);
            for (; i < end; i++) x[i] = keep * x[i] + weight * v[i];
        }
}

/* to = from[places], or to[places] = from */
TASK(move, i64 size; const i32 *places; const double *from; double *to; i64 scatter)
{
    const i64 first = FIRST(a->size), end = END(a->size);
    if (a->scatter) for (i64 i = first; i < end; i++) a->to[a->places[i]] = a->from[i];
    else for (i64 i = first; i < end; i++) a->to[i] = a->from[a->places[i]];
}
