/* The edges, faces and nodes of a mesh. The callers check all input, and have NumPy twins. */
#include <stdint.h>
#include <stdlib.h>

typedef int32_t i32;
typedef int64_t i64;
#define UNROLLED _Pragma("GCC unroll 4")

static inline void sort(i32 *a, i64 n)
{
    for (i64 gap = n > 40 ? 13 : n > 12 ? 4 : 1; gap; gap /= 3)
        for (i64 i = gap; i < n; i++) {
            const i32 value = a[i];
            i64 j = i;
            for (; j >= gap && a[j - gap] > value; j -= gap) a[j] = a[j - gap];
            a[j] = value;
        }
}

/* Number the edges or faces of the cells in order of first appearance. Entities with the same
   lowest vertex form a chain. Returns their count, or -1 when memory runs out. */
i64 number_entities(const i32 *cells, i64 count, i64 width, const i32 *local, i64 per_cell,
                    i64 size, i64 vertices, i32 *numbers)
{
    i32 *head = calloc(vertices + 1, sizeof(i32));
    i32 *chain = malloc((count * per_cell + 1) * size * sizeof(i32));
    i64 found = head && chain ? 0 : -1;
    for (i64 c = 0; c < count && found >= 0; c++)
        for (i64 e = 0; e < per_cell; e++) {
            i32 key[4] = {0};
            for (i64 k = 0; k < size; k++) key[k] = cells[c * width + local[e * size + k]];
            sort(key, size);
            i64 link = head[key[0]];
            for (; link; link = chain[link * size]) {
                i64 k = 1;
                while (k < size && chain[link * size + k] == key[k]) k++;
                if (k == size) break;
            }
            if (!link) {
                link = ++found;
                chain[link * size] = head[key[0]];
                for (i64 k = 1; k < size; k++) chain[link * size + k] = key[k];
                head[key[0]] = (i32)link;
            }
            numbers[c * per_cell + e] = (i32)(link - 1);
        }
    free(head);
    free(chain);
    return found;
}

static inline uint64_t scrambled(uint64_t x)
{
    x = (x ^ x >> 31) * 0xbf58476d1ce4e5b9u;
    x = (x ^ x >> 29) * 0x94d049bb133111ebu;
    return x ^ x >> 32;
}

/* Toggle a hash of each facet in the `sums` of its vertices, where that of a facet with two cells
   cancels. So would that of four, as when a cell is listed three times. Hence cells with the same
   lowest vertex are compared, along a chain from `latest`, and 1 is returned if two are alike. */
static inline __attribute__((always_inline)) i64 toggle(
    const i32 *cells, i64 count, i64 width, const i32 *local, i64 per_cell, i64 size,
    uint64_t *sums, i32 *latest, i32 *earlier, uint64_t *prints)
{
    for (i64 c = 0; c < count; c++, cells += width) {
        uint64_t labels[8], print = 0;
        i32 lowest = cells[0];
        UNROLLED for (i64 k = 0; k < width; k++) {
            print += labels[k] = scrambled(cells[k] + 1u);
            lowest = cells[k] < lowest ? cells[k] : lowest;
        }
        UNROLLED for (i64 e = 0; e < per_cell; e++) {
            const i32 *k = local + size * e;
            uint64_t hash = 0;
            UNROLLED for (i64 j = 0; j < size; j++) hash += labels[k[j]];
            hash = scrambled(hash);
            UNROLLED for (i64 j = 0; j < size; j++) sums[cells[k[j]]] ^= hash;
        }
        for (i32 link = earlier[c] = latest[lowest]; link; link = earlier[link - 1])
            if (prints[link - 1] == print) return 1;
        prints[c] = print, latest[lowest] = (i32)c + 1;
    }
    return 0;
}

i64 toggle_facets(const i32 *cells, i64 count, i64 width, const i32 *local, i64 per_cell, i64 size,
                  uint64_t *sums, i32 *latest, i32 *earlier, uint64_t *prints)
{
    static const i32 faces[] = {1, 2, 3, 0, 2, 3, 0, 1, 3, 0, 1, 2};
    /* Tetrahedra are the most cells to an unknown, and take half the time with known loops. */
    if (width == 4 && size == 3)
        return toggle(cells, count, 4, faces, 4, 3, sums, latest, earlier, prints);
    return toggle(cells, count, width, local, per_cell, size, sums, latest, earlier, prints);
}

/* The coordinates of nodes, each from its place among those of the cells. Offsets from a vertex
   keep a coordinate exact where a side has it constant. */
i64 node_points(const i32 *places, i64 count, i64 per_cell, const i32 *cells, i64 width,
                const double *weights, const double *points, i64 dim, double *found)
{
    for (i64 n = 0; n < count; n++) {
        const i32 *cell = cells + places[n] / (i32)per_cell * width;
        const double *shares = weights + places[n] % (i32)per_cell * width;
        for (i64 axis = 0; axis < dim; axis++) {
            const double origin = points[cell[0] * dim + axis];
            double offset = 0;
            for (i64 k = 1; k < width; k++)
                offset += shares[k] * (points[cell[k] * dim + axis] - origin);
            found[n * dim + axis] = origin + offset;
        }
    }
    return 0;
}
