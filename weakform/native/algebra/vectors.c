/* Long vectors. BLAS would wake threads of its own, which then spin while ours need the cores. */

typedef double four __attribute__((vector_size(32), aligned(8)));
enum { STRETCH = 2048 }; /* of one vector, that stays in the cache while the others pass */

#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define EACH_STRETCH(first, end, size)                                                             \
    for (i64 first = FIRST(size), end; (end = LESSER(first + STRETCH, END(size))) > first;         \
         first = end)

static inline double dot(const double *v, const double *x, i64 i, i64 end)
{
    four even = {0}, odd = {0};
    for (; i + 8 <= end; i += 8) {
        even += *(four *)(v + i) * *(four *)(x + i);
        odd += *(four *)(v + i + 4) * *(four *)(x + i + 4);
    }
    for (; i < end; i++) even[0] += v[i] * x[i];
    even += odd;
    return (even[0] + even[1]) + (even[2] + even[3]);
}

/* x = keep x + weight v */
static inline void add(double *x, double keep, const double *v, double weight, i64 i, i64 end)
{
    for (; i + 4 <= end; i += 4)
        *(four *)(x + i) = keep * *(four *)(x + i) + weight * *(four *)(v + i);
    for (; i < end; i++) x[i] = keep * x[i] + weight * v[i];
}

/* sums[part][k] += this part's share of basis[k] . x */
TASK(dots, i64 count, size; const double *basis, *x; double *sums)
{
    EACH_STRETCH(first, end, a->size)
        for (i64 k = 0; k < a->count; k++)
            a->sums[part * a->count + k] += dot(a->basis + k * a->size, a->x, first, end);
}

/* x = keep x + the sum of weights[k] basis[k], of which there is one at least */
TASK(combine, i64 count, size; const double *basis, *weights; double keep, *x)
{
    EACH_STRETCH(first, end, a->size)
        for (i64 k = 0; k < a->count; k++)
            add(a->x, k ? 1 : a->keep, a->basis + k * a->size, a->weights[k], first, end);
}

/* to = from[places], or to[places] = from */
TASK(move, i64 size; const i32 *places; const double *from; double *to; i64 scatter)
{
    const i64 first = FIRST(a->size), end = END(a->size);
    if (a->scatter) for (i64 i = first; i < end; i++) a->to[a->places[i]] = a->from[i];
    else for (i64 i = first; i < end; i++) a->to[i] = a->from[a->places[i]];
}

/* The steps of conjugate gradients. `sums` has a row for each part, with its shares of the products
   that `enum` lists; `last` is the first of them in the step before. */
enum { SMOOTHED, CURVATURE, SQUARE, PRODUCTS = 8 /* a cache line */ };
typedef struct { i64 size; double *x, *residual, *direction, *image, *sums, *last; } descent;

static double total(descent d, i64 which, i64 parts)
{
    double sum = 0;
    for (i64 part = 0; part < parts; part++) sum += d.sums[part * PRODUCTS + which];
    return sum;
}

TASK(weigh, descent d; const double *smoothed)
{
    double *sum = a->d.sums + part * PRODUCTS + SMOOTHED;
    *sum = dot(a->d.residual, a->smoothed, FIRST(a->d.size), END(a->d.size));
}

TASK(turn, descent d; const double *smoothed)
{
    const double keep = total(a->d, SMOOTHED, parts) / *a->d.last;
    add(a->d.direction, keep, a->smoothed, 1, FIRST(a->d.size), END(a->d.size));
}

TASK(bend, descent d; csr m; const uint8_t *fixed)
{
    const csr m = a->m;
    const double *x = a->d.direction;
    double sum = 0;
    EACH_ROW(i, m) sum += x[i] * (a->d.image[i] = a->fixed[i] ? 0 : ROW_TIMES(m, i, x));
    a->d.sums[part * PRODUCTS + CURVATURE] = sum;
}

TASK(descend, descent d)
{
    const descent d = a->d;
    const double product = total(d, SMOOTHED, parts), step = product / total(d, CURVATURE, parts);
    double square = 0;
    EACH_STRETCH(first, end, d.size) {
        add(d.x, 1, d.direction, step, first, end);
        add(d.residual, 1, d.image, -step, first, end);
        square += dot(d.residual, d.residual, first, end);
    }
    d.sums[part * PRODUCTS + SQUARE] = square;
    if (!part) *d.last = product;
}

/* The two passes of a step of leapfrog. */
typedef struct { i64 size; const i32 *u, *w; double half, *acceleration, *next; } leap;

TASK(drift, leap l; const double *state)
{
    const leap l = a->l;
    for (i64 i = FIRST(l.size), end = END(l.size); i < end; i++) {
        const double rate = a->state[l.w[i]] + l.half * l.acceleration[i];
        l.next[l.u[i]] = a->state[l.u[i]] + 2 * l.half * rate, l.next[l.w[i]] = rate;
    }
}

TASK(kick, leap l; csr m; const double *load, *reciprocals)
{
    const leap l = a->l;
    const csr m = a->m;
    EACH_ROW(i, m) {
        l.acceleration[i] = (a->load[l.u[i]] - ROW_TIMES(m, i, l.next)) * a->reciprocals[i];
        l.next[l.w[i]] += l.half * l.acceleration[i];
    }
}
