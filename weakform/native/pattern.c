/* The sparsity pattern: which nodes share a cell, and where each local entry lies in its row. */
#include <stdint.h>

typedef int32_t i32;
typedef int64_t i64;
#define UNROLLED _Pragma("GCC unroll 4")
typedef i32 eight __attribute__((vector_size(32), aligned(4)));

/* Sort distinct numbers by counting the lesser ones, which needs no branch, and leave the place of
   each in `slot`. `found` is read up to seven entries beyond its length. */
static void rank(const i32 *found, i64 length, i32 *ranks, i32 *slot, i32 *sorted)
{
    for (i64 first = 0; first < length; first += 8) {
        const eight some = *(const eight *)(found + first);
        eight lesser = {0};
        UNROLLED for (i64 k = 0; k < length; k++) lesser -= found[k] < some;
        *(eight *)(ranks + first) = lesser;
    }
    for (i64 j = 0; j < length; j++) {
        const i32 column = found[j], place = ranks[j];
        slot[column] = place, sorted[place] = column;
    }
}

/* The sorted columns of some rows, one after the other, for as long as `room` lasts. Returns the
   number of rows that were done; one that is `too_long` only gets its length.

   Row i stands at places[start[i]...] among the cells' `own` nodes, and `theirs` are the cells'
   columns. `slot` is scratch with one entry to a column; the next three are for one row. */
i64 neighbours(const i32 *rows, i64 count, const i32 *start, const i32 *places, i64 own,
               const i32 *theirs, i64 width, i32 *slot, i32 *met, i32 *found, i32 *ranks,
               i64 too_long, i32 *columns, i64 room, i32 *lengths, uint16_t *offsets)
{
    for (i64 r = 0; r < count; r++) {
        const i64 first = start[rows[r]], end = start[rows[r] + 1];
        i64 length = 0;
        if ((end - first) * width > room) return r;
        if (r + 16 < count) {
            __builtin_prefetch(start + rows[r + 16]);
            __builtin_prefetch(places + start[rows[r + 8]]);
        }
        /* A column is kept where it is met last. Loads of `slot` would stall among its stores. */
        for (i64 k = first, n = 0; k < end; k++) {
            const i32 *cell = theirs + (uint32_t)places[k] / (uint32_t)own * width;
            UNROLLED for (i64 j = 0; j < width; j++, n++) slot[met[n] = cell[j]] = (i32)n;
        }
        UNROLLED for (i64 n = 0; n < (end - first) * width; n++) {
            const i32 column = found[length] = met[n];
            length += slot[column] == n;
        }
        if ((lengths[r] = (i32)length) >= too_long) return r + 1;
        rank(found, length, ranks, slot, columns);
        columns += length, room -= length;
        for (i64 k = first, n = 0; k < end; k++) {
            uint16_t *local = offsets + places[k] * width;
            UNROLLED for (i64 j = 0; j < width; j++) local[j] = (uint16_t)slot[met[n++]];
        }
    }
    return count;
}

/* Put such columns into the indices of a matrix, from `at` in each row, with a shift. */
i64 place_columns(const i32 *rows, i64 count, const i32 *lengths, const i32 *columns, i64 shift,
                  const i32 *at, i32 *indices)
{
    for (i64 r = 0; r < count; r++) {
        i32 *row = indices + at[rows[r]];
        const i64 length = lengths[r];
        if (r + 8 < count) __builtin_prefetch(indices + at[rows[r + 8]], 1);
        for (i64 j = 0; j < length; j++) row[j] = columns[j] + (i32)shift;
        columns += length;
    }
    return 0;
}

/* Put their offsets into a block of those of a system, behind what comes `before` in each row. */
i64 place_offsets(const i32 *nodes, i64 cells, i64 own, i64 width, const uint16_t *offsets,
                  const i32 *before, i64 top, i64 left, i64 whole, uint16_t *all)
{
    for (i64 c = 0; c < cells; c++)
        for (i64 i = 0; i < own; i++, offsets += width) {
            uint16_t *local = all + (c * whole + top + i) * whole + left;
            const i32 shift = before[*nodes++];
            for (i64 j = 0; j < width; j++) local[j] = (uint16_t)(offsets[j] + shift);
        }
    return 0;
}
