/* Integer routines on meshes. Their callers check all input, and have NumPy twins. */
#include <stdint.h>
#include <stdlib.h>

typedef int32_t i32;
typedef int64_t i64;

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

/* List the places in `dofs` where each unknown stands; `start` has size + 2 zeroed entries.
   `order` gets the unknowns in order of first appearance. */
i64 incidence(const i32 *dofs, i64 entries, i64 size, i32 *start, i32 *places, i32 *order)
{
    for (i64 k = 0, found = 0; k < entries; k++) {
        if (found < size) order[found] = dofs[k];
        found += !start[dofs[k] + 2]++;
    }
    for (i64 i = 0; i < size; i++) start[i + 2] += start[i + 1];
    for (i64 k = 0; k < entries; k++) places[start[dofs[k] + 1]++] = (i32)k;
    return 0;
}

/* The length of the given rows. `coupled` marks the local entries that a matrix has, and `seen` is
   zeroed scratch with one entry to an unknown. */
i64 row_lengths(const i32 *rows, i64 count, const i32 *dofs, i64 width, const uint8_t *coupled,
                const i32 *start, const i32 *places, i32 *seen, i32 *lengths)
{
    for (i64 r = 0; r < count; r++) {
        const i32 row = rows[r];
        i32 length = 0;
        if (r + 8 < count) __builtin_prefetch(places + start[rows[r + 8]]);
        for (i64 k = start[row]; k < start[row + 1]; k++) {
            const i32 i = places[k] % (i32)width, *cell = dofs + places[k] - i;
            const uint8_t *wanted = coupled + i * width;
            for (i64 j = 0; j < width; j++) {
                length += wanted[j] & (seen[cell[j]] != row + 1);
                seen[cell[j]] = row + 1;
            }
        }
        lengths[row] = length;
    }
    return 0;
}

/* The sorted columns of the given rows, and where in its row each local entry belongs.
   `slot` is zeroed scratch with one entry to an unknown; `found` holds a row and one more. */
i64 row_columns(const i32 *rows, i64 count, const i32 *dofs, i64 width, const uint8_t *coupled,
                const i32 *start, const i32 *places, i32 *slot, i32 *found, const i32 *indptr,
                i32 *indices, uint16_t *offsets)
{
    for (i64 r = 0; r < count; r++) {
        const i32 row = rows[r];
        i32 length = 0;
        if (r + 8 < count) {
            __builtin_prefetch(places + start[rows[r + 8]]);
            __builtin_prefetch(indices + indptr[rows[r + 8]], 1);
        }
        for (i64 k = start[row]; k < start[row + 1]; k++) {
            const i32 i = places[k] % (i32)width, *cell = dofs + places[k] - i;
            const uint8_t *wanted = coupled + i * width;
            for (i64 j = 0; j < width; j++) {
                if (!wanted[j]) continue;
                found[length] = cell[j];
                length += slot[cell[j]] >= 0;
                slot[cell[j]] = -1;
            }
        }
        sort(found, length);
        for (i32 j = 0; j < length; j++) {
            indices[indptr[row] + j] = found[j];
            slot[found[j]] = j;
        }
        for (i64 k = start[row]; k < start[row + 1]; k++) {
            const i32 *cell = dofs + places[k] - places[k] % (i32)width;
            for (i64 j = 0; j < width; j++) offsets[places[k] * width + j] = (uint16_t)slot[cell[j]];
        }
    }
    return 0;
}
