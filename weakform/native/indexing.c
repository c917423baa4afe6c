/* Passes over arrays of 32-bit indices, which NumPy would first copy to 64 bits. */
#include <stdint.h>

typedef int32_t i32;
typedef int64_t i64;

i64 take(const i32 *values, const i32 *indices, i64 count, i32 *taken)
{
    for (i64 k = 0; k < count; k++) taken[k] = values[indices[k]];
    return 0;
}

i64 last_places(const i32 *indices, i64 count, i32 *places)
{
    for (i64 k = 0; k < count; k++) places[indices[k]] = (i32)k;
    return 0;
}

/* The least value that the first `used` indices of each row point to. */
i64 least_in_rows(const i32 *values, const i32 *rows, i64 count, i64 width, i64 used, i32 *least)
{
    for (i64 r = 0; r < count; r++, rows += width) {
        i32 found = values[rows[0]];
        for (i64 k = 1; k < used; k++) found = values[rows[k]] < found ? values[rows[k]] : found;
        least[r] = found;
    }
    return 0;
}

/* How many of the indices in each row are marked, up to 255. */
i64 marked_in_rows(const uint8_t *marked, const i32 *rows, i64 count, i64 width, uint8_t *counts)
{
    for (i64 r = 0; r < count; r++, rows += width) {
        i64 found = 0;
        for (i64 k = 0; k < width; k++) found += marked[rows[k]];
        counts[r] = found < 255 ? (uint8_t)found : 255;
    }
    return 0;
}

/* The stable argsort of keys below `size`. `start` has size + 2 zeroed entries; key i then has the
   places from start[i] to start[i + 1] in `order`. */
i64 grouped(const i32 *keys, i64 count, i64 size, i32 *start, i32 *order)
{
    for (i64 k = 0; k < count; k++) start[keys[k] + 2]++;
    for (i64 i = 0; i < size; i++) start[i + 2] += start[i + 1];
    for (i64 k = 0; k < count; k++) order[start[keys[k] + 1]++] = (i32)k;
    return 0;
}

static inline i32 root_of(i32 *parent, i32 i)
{
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
}

/* Number the connected parts of a matrix's graph by their first members. Returns their count. */
i64 connected(const i32 *start, const i32 *index, const double *data, i64 size, i32 *labels)
{
    i32 *parent = labels, count = 0;
    for (i32 i = 0; i < size; i++) parent[i] = i;
    for (i32 i = 0; i < size; i++) {
        i32 own = root_of(parent, i);
        for (i64 k = start[i]; k < start[i + 1]; k++)
            if (parent[index[k]] != own && data[k] != 0) {
                const i32 other = root_of(parent, index[k]);
                parent[index[k]] = parent[own] = parent[other] = other < own ? other : own;
                own = parent[own];
            }
    }
    for (i32 i = 0; i < size; i++) labels[i] = parent[i] == i ? count++ : labels[parent[i]];
    return count;
}
