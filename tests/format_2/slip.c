/* Checksum of this file and its Python module: 1d0b37f4f65ea8dc928faac91c09963a */
/* A solver for w_1(x, y), w_2(x, y), p(x, y).

       -y + div([-p + 2*w_1_x, w_1_y + w_2_x]) = 0
       x + div([w_1_y + w_2_x, -p + 2*w_2_y]) = 0
       div([w_1, w_2]) = 0
       n_x*w_1 + n_y*w_2 = 0 on the boundary
       n_x*(n_x*(w_1_y + w_2_x) + n_y*(-p + 2*w_2_y)) - n_y*(n_x*(-p + 2*w_1_x) + n_y*(w_1_y +
           w_2_x)) = -2*n_x*w_2 + 2*n_y*w_1 on the boundary

   Its weak form, for all v1, v2, v3:

       ∫ (-2*v1_x*w_1_x + p*v1_x - v1_y*w_1_y - v1_y*w_2_x - v2_x*w_1_y - v2_x*w_2_x -
           2*v2_y*w_2_y + p*v2_y + v3*w_1_x + v3*w_2_y) dx + ∫ (-2*n_y*(-n_x*n_y*(n_x*n_y**2 -
           n_x*(-2*n_x**2 - n_y**2)) + (-2*n_x**2 - n_y**2)*(-n_x**2*n_y + n_y*(-n_x**2 -
           2*n_y**2)))/(2*n_x**6 + 6*n_x**4*n_y**2 + 6*n_x**2*n_y**4 + 2*n_y**6)*v1*w_1 +
           (2*n_x + (-2*n_x**2*(-n_x*n_y*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2)) + (-2*n_x**2 -
           n_y**2)*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2))) - 2*n_x*n_y*(-n_x*n_y*(n_x*n_y**2 -
           n_x*(-2*n_x**2 - n_y**2)) + (-2*n_x**2 - n_y**2)*(-n_x**2*n_y + n_y*(-n_x**2 -
           2*n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 + 6*n_x**2*n_y**4 + 2*n_y**6))*v1*w_1_x +
           (n_y + (-2*n_x*n_y*(-n_x*n_y*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2)) + (-2*n_x**2 -
           n_y**2)*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2))) + (n_x**2 -
           n_y**2)*(-n_x*n_y*(n_x*n_y**2 - n_x*(-2*n_x**2 - n_y**2)) + (-2*n_x**2 -
           n_y**2)*(-n_x**2*n_y + n_y*(-n_x**2 - 2*n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6))*v1*w_1_y + 2*n_x*(-n_x*n_y*(n_x*n_y**2 - n_x*(-2*n_x**2
           - n_y**2)) + (-2*n_x**2 - n_y**2)*(-n_x**2*n_y + n_y*(-n_x**2 -
           2*n_y**2)))/(2*n_x**6 + 6*n_x**4*n_y**2 + 6*n_x**2*n_y**4 + 2*n_y**6)*v1*w_2 + (n_y
           + (-2*n_x*n_y*(-n_x*n_y*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2)) + (-2*n_x**2 -
           n_y**2)*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2))) + (n_x**2 -
           n_y**2)*(-n_x*n_y*(n_x*n_y**2 - n_x*(-2*n_x**2 - n_y**2)) + (-2*n_x**2 -
           n_y**2)*(-n_x**2*n_y + n_y*(-n_x**2 - 2*n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6))*v1*w_2_x + (2*n_x*n_y*(-n_x*n_y*(n_x*n_y**2 -
           n_x*(-2*n_x**2 - n_y**2)) + (-2*n_x**2 - n_y**2)*(-n_x**2*n_y + n_y*(-n_x**2 -
           2*n_y**2))) - 2*n_y**2*(-n_x*n_y*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2)) + (-2*n_x**2
           - n_y**2)*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6)*v1*w_2_y - (n_x - (n_x**2 +
           n_y**2)*(-n_x*n_y*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2)) + (-2*n_x**2 -
           n_y**2)*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2)))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6))*p*v1 - 2*n_y*(-n_x*n_y*(-n_x**2*n_y + n_y*(-n_x**2 -
           2*n_y**2)) + (-n_x**2 - 2*n_y**2)*(n_x*n_y**2 - n_x*(-2*n_x**2 - n_y**2)))/(2*n_x**6
           + 6*n_x**4*n_y**2 + 6*n_x**2*n_y**4 + 2*n_y**6)*v2*w_1 +
           (-2*n_x**2*(-n_x*n_y*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2)) + (-n_x**2 -
           2*n_y**2)*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2))) - 2*n_x*n_y*(-n_x*n_y*(-n_x**2*n_y
           + n_y*(-n_x**2 - 2*n_y**2)) + (-n_x**2 - 2*n_y**2)*(n_x*n_y**2 - n_x*(-2*n_x**2 -
           n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 + 6*n_x**2*n_y**4 + 2*n_y**6)*v2*w_1_x + (n_x
           + (-2*n_x*n_y*(-n_x*n_y*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2)) + (-n_x**2 -
           2*n_y**2)*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2))) + (n_x**2 -
           n_y**2)*(-n_x*n_y*(-n_x**2*n_y + n_y*(-n_x**2 - 2*n_y**2)) + (-n_x**2 -
           2*n_y**2)*(n_x*n_y**2 - n_x*(-2*n_x**2 - n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6))*v2*w_1_y + 2*n_x*(-n_x*n_y*(-n_x**2*n_y + n_y*(-n_x**2
           - 2*n_y**2)) + (-n_x**2 - 2*n_y**2)*(n_x*n_y**2 - n_x*(-2*n_x**2 -
           n_y**2)))/(2*n_x**6 + 6*n_x**4*n_y**2 + 6*n_x**2*n_y**4 + 2*n_y**6)*v2*w_2 + (n_x +
           (-2*n_x*n_y*(-n_x*n_y*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2)) + (-n_x**2 -
           2*n_y**2)*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2))) + (n_x**2 -
           n_y**2)*(-n_x*n_y*(-n_x**2*n_y + n_y*(-n_x**2 - 2*n_y**2)) + (-n_x**2 -
           2*n_y**2)*(n_x*n_y**2 - n_x*(-2*n_x**2 - n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6))*v2*w_2_x + (2*n_y + (2*n_x*n_y*(-n_x*n_y*(-n_x**2*n_y +
           n_y*(-n_x**2 - 2*n_y**2)) + (-n_x**2 - 2*n_y**2)*(n_x*n_y**2 - n_x*(-2*n_x**2 -
           n_y**2))) - 2*n_y**2*(-n_x*n_y*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2)) + (-n_x**2 -
           2*n_y**2)*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2))))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6))*v2*w_2_y - (n_y - (n_x**2 +
           n_y**2)*(-n_x*n_y*(n_x*n_y**2 - n_x*(n_x**2 + 2*n_y**2)) + (-n_x**2 -
           2*n_y**2)*(n_x**2*n_y - n_y*(2*n_x**2 + n_y**2)))/(2*n_x**6 + 6*n_x**4*n_y**2 +
           6*n_x**2*n_y**4 + 2*n_y**6))*p*v2) ds
       = ∫ (y*v1 - x*v2) dx

   Lagrange elements of degree 2 for w_1, w_2 and Lagrange elements of degree 1 for p, on
   curved triangle cells.

   Generated by weakform. The runtime checks every array before it calls a kernel. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

/* A vec holds one number for each of four cells. A condition is 1 or 0. */
typedef double vec __attribute__((vector_size(32)));
typedef int64_t bits __attribute__((vector_size(32)));
#define INLINE static inline __attribute__((always_inline))
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(count) PRAGMA(GCC unroll count)
#define LANES(f) ((vec){f(0), f(1), f(2), f(3)})
#define LANE(v, k) (((const double *)&(v))[k])

INLINE vec splat(double a) { return (vec){a, a, a, a}; }
INLINE vec v_abs(vec a) { return (vec)((bits)a & ~(bits)splat(-0.0)); }
INLINE vec v_power(vec a, int n)
{
    vec result = splat(1);
    UNROLL(7) for (; n; n /= 2, a *= a) if (n % 2) result *= a;
    return result;
}
INLINE vec v_sqrt(vec a) { return (vec){sqrt(a[0]), sqrt(a[1]), sqrt(a[2]), sqrt(a[3])}; }

/* A function at a point, from its shape functions there and its values at the nodes. */
INLINE vec evaluate(const double *table, const vec *nodal, int count)
{
    vec sum = table[0] * nodal[0];
    UNROLL(10) for (int k = 1; k < count; k++) sum += table[k] * nodal[k];
    return sum;
}

/* The same for a derivative. Differences keep it accurate far from the origin. */
INLINE vec slope(const double *table, const vec *nodal, int count)
{
    vec sum = table[1] * (nodal[1] - nodal[0]);
    UNROLL(10) for (int k = 2; k < count; k++) sum += table[k] * (nodal[k] - nodal[0]);
    return sum;
}

/* The coordinates of a point, and the points and the unknowns of a cell. */
enum { DIM = 2, NODES = 6, SIZE = 15 };

struct job {
    int64_t count, facet;
    const int32_t *cells;    /* which cells to visit */
    const double *points;
    const int32_t *geometry; /* the points of each cell */
    const int32_t *dofs;     /* the unknowns of each cell */
    const int32_t *starts;   /* where the matrix row of each of those unknowns begins */
    const uint16_t *offsets; /* where in its row each local entry belongs */
    const double *state, *rate, *values;
    const double *samples;   /* coefficients at the points: one column to a visited cell */
    const double *const *tables;
    double *result;
};

/* What a term knows of four cells. */
struct block {
    vec (*nodes)[NODES];
    const vec *state, *rate;
    const double *values; /* the parameters, the time, and the direction of time */
    const double *const *tables;
    int64_t facet;
};

/* The tables that the module lists, with their shapes. PHI are shape functions, by point. */
#define RULE_4 ((const double (*)[6][3])block->tables[0])[0]
#define PHI_P2_XI_AT_RULE_4 ((const double (*)[6][6])block->tables[1])[0]
#define PHI_P2_ETA_AT_RULE_4 ((const double (*)[6][6])block->tables[2])[0]
#define PHI_P1_AT_RULE_4 ((const double (*)[6][3])block->tables[3])[0]
#define RULE_6 ((const double (*)[12][3])block->tables[4])[0]
#define PHI_P2_XI_AT_RULE_6 ((const double (*)[12][6])block->tables[5])[0]
#define PHI_P2_ETA_AT_RULE_6 ((const double (*)[12][6])block->tables[6])[0]
#define PHI_P2_AT_RULE_6 ((const double (*)[12][6])block->tables[7])[0]
#define FACET_RULE_7 ((const double (*)[4][2])block->tables[8])[0]
#define PHI_P2_XI_AT_FACET_RULE_7 ((const double (*)[4][6])block->tables[9])[block->facet]
#define PHI_P2_ETA_AT_FACET_RULE_7 ((const double (*)[4][6])block->tables[10])[block->facet]
#define PHI_P2_AT_FACET_RULE_7 ((const double (*)[4][6])block->tables[11])[block->facet]
#define FACET_RULE_8 ((const double (*)[5][2])block->tables[12])[0]
#define PHI_P2_XI_AT_FACET_RULE_8 ((const double (*)[5][6])block->tables[13])[block->facet]
#define PHI_P2_ETA_AT_FACET_RULE_8 ((const double (*)[5][6])block->tables[14])[block->facet]
#define PHI_P2_AT_FACET_RULE_8 ((const double (*)[5][6])block->tables[15])[block->facet]
#define PHI_P1_AT_FACET_RULE_8 ((const double (*)[5][3])block->tables[16])[block->facet]

/* The map from the reference triangle, whose Jacobian is J[i][a] = dx_i / dξ_a. */
struct geometry {
    vec inverse_jacobian[DIM][DIM];
    vec scale; /* the measure of the cell or facet over that of its reference */
    vec normal[DIM];
};

/* At a point, from the Jacobian there, row by row. */
INLINE struct geometry geometry_from(const vec *J)
{
    const vec J00 = J[0];
    const vec J01 = J[1];
    const vec J10 = J[2];
    const vec J11 = J[3];
    const vec det = J00 * J11 - J01 * J10, over = 1.0 / det;
    return (struct geometry){
        .inverse_jacobian = {{J11 * over, -J01 * over}, {-J10 * over, J00 * over}},
        .scale = v_abs(det),
    };
}

/* The same from the derivatives of the geometry's shape functions there. */
INLINE struct geometry geometry_at(
    const struct block *block, const double *d0, const double *d1)
{
    const vec J[] = {
        slope(d0, block->nodes[0], NODES),
        slope(d1, block->nodes[0], NODES),
        slope(d0, block->nodes[1], NODES),
        slope(d1, block->nodes[1], NODES),
    };
    return geometry_from(J);
}

/* Outward, and as long as each facet is large against the reference facet. */
static const double NORMALS[3][DIM] = {
    {0, -1},
    {1, 1},
    {-1, 0},
};

/* Nanson's formula. */
INLINE struct geometry on_facet(struct geometry cell, int64_t facet)
{
    const double *N = NORMALS[facet];
    vec (*K)[DIM] = cell.inverse_jacobian;
    const vec n0 = K[0][0] * N[0] + K[1][0] * N[1];
    const vec n1 = K[0][1] * N[0] + K[1][1] * N[1];
    const vec length = v_sqrt(n0 * n0 + n1 * n1);
    cell.normal[0] = n0 / length;
    cell.normal[1] = n1 / length;
    cell.scale *= length;
    return cell;
}

/* Four cells from `first` on. Past the end the last one is repeated, and later left out. */
INLINE void gather(
    const struct job *job, int64_t first, int64_t place[4], int64_t cell[4], vec nodes[DIM][NODES])
{
    UNROLL(4) for (int k = 0; k < 4; k++) {
        place[k] = first + k < job->count ? first + k : job->count - 1;
        cell[k] = job->cells[place[k]];
    }
    UNROLL(10) for (int n = 0; n < NODES; n++)
        UNROLL(3) for (int i = 0; i < DIM; i++) {
#define POINT(k) job->points[DIM * (int64_t)job->geometry[NODES * cell[k] + n] + i]
            nodes[i][n] = LANES(POINT);
#undef POINT
        }
}

/* Points keep the user's numbering, so they may lie anywhere: ask for them some cells ahead. */
INLINE void fetch_points(const struct job *job, int64_t ahead)
{
    if (ahead < job->count)
        UNROLL(4) for (int n = 0; n < NODES; n++) {
            const int64_t point = job->geometry[NODES * (int64_t)job->cells[ahead] + n];
            __builtin_prefetch(job->points + DIM * point);
        }
}

/* So do the rows of a matrix. */
INLINE void fetch_rows(const struct job *job, int64_t ahead)
{
    if (ahead < job->count)
        UNROLL(10) for (int i = 0; i < SIZE; i++) {
            const double *row = job->result + job->starts[SIZE * (int64_t)job->cells[ahead] + i];
            __builtin_prefetch(row, 1);
            __builtin_prefetch(row + 7, 1);
        }
}

/* ∫ (-2*v1_x*w_1_x - v1_y*w_1_y - v1_y*w_2_x - v2_x*w_1_y - v2_x*w_2_x - 2*v2_y*w_2_y) dx,
   by quadrature of degree 4. */
INLINE void stiffness_grad_grad(const struct block *block, vec local[restrict SIZE][SIZE])
{
    for (int point = 0; point < 6; point++) {
        const struct geometry at = geometry_at(block, PHI_P2_XI_AT_RULE_4[point],
            PHI_P2_ETA_AT_RULE_4[point]);
        const vec (*K)[DIM] = at.inverse_jacobian;
        const vec dx = RULE_4[point][2] * at.scale;
        const vec s0 = v_power(K[0][0], 2);
        const vec c = -2.0 * dx;
        const vec s1 = v_power(K[0][1], 2);
        const vec c_0 = -dx;
        const vec G00_00 = s0 * c + s1 * c_0;
        const vec G01_00 = K[0][0] * K[1][0] * c + K[0][1] * K[1][1] * c_0;
        const vec G00_01 = K[0][0] * K[0][1] * c_0;
        const vec G01_01 = K[0][1] * K[1][0] * c_0;
        const vec s2 = v_power(K[1][0], 2);
        const vec s3 = v_power(K[1][1], 2);
        const vec G11_00 = s2 * c + s3 * c_0;
        const vec G10_01 = K[0][0] * K[1][1] * c_0;
        const vec G11_01 = K[1][0] * K[1][1] * c_0;
        const vec G00_11 = s0 * c_0 + s1 * c;
        const vec G01_11 = K[0][0] * K[1][0] * c_0 + K[0][1] * K[1][1] * c;
        const vec G11_11 = s2 * c_0 + s3 * c;
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_XI_AT_RULE_4[point][i] * G00_00 + PHI_P2_ETA_AT_RULE_4[point][i] * G01_00,
                PHI_P2_XI_AT_RULE_4[point][i] * G01_00 + PHI_P2_ETA_AT_RULE_4[point][i] * G11_00,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[i][j] += PHI_P2_XI_AT_RULE_4[point][j] * partial[0]
                    + PHI_P2_ETA_AT_RULE_4[point][j] * partial[1];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_XI_AT_RULE_4[point][i] * G00_01 + PHI_P2_ETA_AT_RULE_4[point][i] * G10_01,
                PHI_P2_XI_AT_RULE_4[point][i] * G01_01 + PHI_P2_ETA_AT_RULE_4[point][i] * G11_01,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[i][6 + j] += PHI_P2_XI_AT_RULE_4[point][j] * partial[0]
                    + PHI_P2_ETA_AT_RULE_4[point][j] * partial[1];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_XI_AT_RULE_4[point][i] * G00_01 + PHI_P2_ETA_AT_RULE_4[point][i] * G01_01,
                PHI_P2_XI_AT_RULE_4[point][i] * G10_01 + PHI_P2_ETA_AT_RULE_4[point][i] * G11_01,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[6 + i][j] += PHI_P2_XI_AT_RULE_4[point][j] * partial[0]
                    + PHI_P2_ETA_AT_RULE_4[point][j] * partial[1];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_XI_AT_RULE_4[point][i] * G00_11 + PHI_P2_ETA_AT_RULE_4[point][i] * G01_11,
                PHI_P2_XI_AT_RULE_4[point][i] * G01_11 + PHI_P2_ETA_AT_RULE_4[point][i] * G11_11,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[6 + i][6 + j] += PHI_P2_XI_AT_RULE_4[point][j] * partial[0]
                    + PHI_P2_ETA_AT_RULE_4[point][j] * partial[1];
        }
    }
}

/* ∫ (p*v1_x + p*v2_y) dx, by quadrature of degree 4. */
INLINE void stiffness_grad_value(const struct block *block, vec local[restrict SIZE][SIZE])
{
    for (int point = 0; point < 6; point++) {
        const struct geometry at = geometry_at(block, PHI_P2_XI_AT_RULE_4[point],
            PHI_P2_ETA_AT_RULE_4[point]);
        const vec (*K)[DIM] = at.inverse_jacobian;
        const vec dx = RULE_4[point][2] * at.scale;
        const vec G0_02 = K[0][0] * dx;
        const vec G1_02 = K[1][0] * dx;
        const vec G0_12 = K[0][1] * dx;
        const vec G1_12 = K[1][1] * dx;
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_XI_AT_RULE_4[point][i] * G0_02 + PHI_P2_ETA_AT_RULE_4[point][i] * G1_02,
            };
            UNROLL(3) for (int j = 0; j < 3; j++)
                local[i][12 + j] += PHI_P1_AT_RULE_4[point][j] * partial[0];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_XI_AT_RULE_4[point][i] * G0_12 + PHI_P2_ETA_AT_RULE_4[point][i] * G1_12,
            };
            UNROLL(3) for (int j = 0; j < 3; j++)
                local[6 + i][12 + j] += PHI_P1_AT_RULE_4[point][j] * partial[0];
        }
    }
}

/* ∫ (v3*w_1_x + v3*w_2_y) dx, by quadrature of degree 4. */
INLINE void stiffness_value_grad(const struct block *block, vec local[restrict SIZE][SIZE])
{
    for (int point = 0; point < 6; point++) {
        const struct geometry at = geometry_at(block, PHI_P2_XI_AT_RULE_4[point],
            PHI_P2_ETA_AT_RULE_4[point]);
        const vec (*K)[DIM] = at.inverse_jacobian;
        const vec dx = RULE_4[point][2] * at.scale;
        const vec G0_20 = K[0][0] * dx;
        const vec G1_20 = K[1][0] * dx;
        const vec G0_21 = K[0][1] * dx;
        const vec G1_21 = K[1][1] * dx;
        for (int i = 0; i < 3; i++) {
            const vec partial[] = {
                PHI_P1_AT_RULE_4[point][i] * G0_20,
                PHI_P1_AT_RULE_4[point][i] * G1_20,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[12 + i][j] += PHI_P2_XI_AT_RULE_4[point][j] * partial[0]
                    + PHI_P2_ETA_AT_RULE_4[point][j] * partial[1];
        }
        for (int i = 0; i < 3; i++) {
            const vec partial[] = {
                PHI_P1_AT_RULE_4[point][i] * G0_21,
                PHI_P1_AT_RULE_4[point][i] * G1_21,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[12 + i][6 + j] += PHI_P2_XI_AT_RULE_4[point][j] * partial[0]
                    + PHI_P2_ETA_AT_RULE_4[point][j] * partial[1];
        }
    }
}

/* Returns 0, or 1 if a value was not finite, or -1 if memory ran out. */
int64_t assemble_stiffness(const struct job *given)
{
    const struct job copy = *given, *job = &copy; /* which no store to the result can change */
    vec nodes[DIM][NODES];
    const struct block block = {
        .nodes = nodes, .values = job->values, .tables = job->tables, .facet = job->facet,
    };
    vec local[SIZE][SIZE], *entries = (vec *)local;
    bits check = {0};
    for (int64_t first = 0; first < job->count; first += 4) {
        int64_t place[4], cell[4];
        gather(job, first, place, cell, nodes);
        UNROLL(4) for (int n = 0; n < 225; n++) entries[n] = splat(0);
        stiffness_grad_grad(&block, local);
        stiffness_grad_value(&block, local);
        stiffness_value_grad(&block, local);
        UNROLL(4) for (int n = 0; n < 225; n++) check |= (bits)(0.0 * entries[n]);
        for (int k = 0; k < 4 && first + k < job->count; k++) {
            const int64_t at = SIZE * (int64_t)job->cells[first + k];
            fetch_points(job, first + k + 32);
            fetch_rows(job, first + k + 8);
            UNROLL(1) for (int i = 0; i < 6; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 0; j < 6; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 0; i < 6; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 6; j < 12; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 0; i < 6; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 12; j < 15; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 6; i < 12; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 0; j < 6; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 6; i < 12; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 6; j < 12; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 6; i < 12; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 12; j < 15; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 12; i < 15; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 0; j < 6; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 12; i < 15; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 6; j < 12; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
        }
    }
    return ((check[0] | check[1] | check[2] | check[3]) & INT64_MAX) != 0;
}

/* ∫ (y*v1 - x*v2) dx, by quadrature of degree 6. */
INLINE void load(const struct block *block, vec local[restrict SIZE])
{
    for (int point = 0; point < 12; point++) {
        const struct geometry at = geometry_at(block, PHI_P2_XI_AT_RULE_6[point],
            PHI_P2_ETA_AT_RULE_6[point]);
        const vec x = evaluate(PHI_P2_AT_RULE_6[point], block->nodes[0], 6);
        const vec y = evaluate(PHI_P2_AT_RULE_6[point], block->nodes[1], 6);
        const vec dx = RULE_6[point][2] * at.scale;
        const vec c = y * dx;
        const vec c_0 = -x * dx;
        UNROLL(6) for (int i = 0; i < 6; i++)
            local[i] += PHI_P2_AT_RULE_6[point][i] * c;
        UNROLL(6) for (int i = 0; i < 6; i++)
            local[6 + i] += PHI_P2_AT_RULE_6[point][i] * c_0;
    }
}

/* Returns 0, or 1 if a value was not finite, or -1 if memory ran out. */
int64_t assemble_load(const struct job *given)
{
    const struct job copy = *given, *job = &copy; /* which no store to the result can change */
    vec nodes[DIM][NODES];
    const struct block block = {
        .nodes = nodes, .values = job->values, .tables = job->tables, .facet = job->facet,
    };
    vec local[SIZE], *entries = (vec *)local;
    bits check = {0};
    for (int64_t first = 0; first < job->count; first += 4) {
        int64_t place[4], cell[4];
        gather(job, first, place, cell, nodes);
        UNROLL(15) for (int n = 0; n < 15; n++) entries[n] = splat(0);
        load(&block, local);
        UNROLL(15) for (int n = 0; n < 15; n++) check |= (bits)(0.0 * entries[n]);
        for (int k = 0; k < 4 && first + k < job->count; k++) {
            const int64_t at = SIZE * (int64_t)job->cells[first + k];
            fetch_points(job, first + k + 32);
            UNROLL(10) for (int i = 0; i < SIZE; i++)
                job->result[job->dofs[at + i]] += LANE(local[i], k);
        }
    }
    return ((check[0] | check[1] | check[2] | check[3]) & INT64_MAX) != 0;
}

/* ∫ ((...)*v1*δw_1_x + (...)*v1*δw_1_y + (...)*v1*δw_2_x + (...)*v1*δw_2_y + ...) ds, by
   quadrature of degree 7. */
INLINE void boundary_stiffness_value_grad(const struct block *block, vec local[restrict SIZE][SIZE])
{
    for (int point = 0; point < 4; point++) {
        const struct geometry at = on_facet(geometry_at(block, PHI_P2_XI_AT_FACET_RULE_7[point],
            PHI_P2_ETA_AT_FACET_RULE_7[point]), block->facet);
        const vec (*K)[DIM] = at.inverse_jacobian;
        const vec n_x = at.normal[0];
        const vec n_y = at.normal[1];
        const vec ds = FACET_RULE_7[point][1] * at.scale;
        const vec s0 = v_power(n_x, 2);
        const vec s1 = v_power(n_y, 2);
        const vec s2 = 1.0 / (2.0 * v_power(n_x, 6) + 2.0 * v_power(n_y, 6)
            + 6.0 * s0 * v_power(n_y, 4) + 6.0 * v_power(n_x, 4) * s1);
        const vec s3 = -s1;
        const vec s4 = s3 - 2.0 * s0;
        const vec s5 = s1 * n_x;
        const vec s6 = s5 - (s0 + 2.0 * s1) * n_x;
        const vec s7 = s0 * n_y - (s1 + 2.0 * s0) * n_y;
        const vec s8 = s4 * s6 - s7 * n_x * n_y;
        const vec s9 = -s0 - 2.0 * s1;
        const vec s10 = s9 * n_y - s0 * n_y;
        const vec s11 = s5 - s4 * n_x;
        const vec s12 = s4 * s10 - s11 * n_x * n_y;
        const vec c = (2.0 * n_x + s2 * (-2.0 * s0 * s8 - 2.0 * s12 * n_x * n_y)) * ds;
        const vec s13 = s0 + s3;
        const vec c_0 = (s2 * (s13 * s12 - 2.0 * s8 * n_x * n_y) + n_y) * ds;
        const vec G0_00 = K[0][0] * c + K[0][1] * c_0;
        const vec G1_00 = K[1][0] * c + K[1][1] * c_0;
        const vec c_1 = s2 * (2.0 * s12 * n_x * n_y - 2.0 * s1 * s8) * ds;
        const vec G0_01 = K[0][0] * c_0 + K[0][1] * c_1;
        const vec G1_01 = K[1][0] * c_0 + K[1][1] * c_1;
        const vec s14 = s9 * s7 - s6 * n_x * n_y;
        const vec s15 = s9 * s11 - s10 * n_x * n_y;
        const vec c_2 = s2 * (-2.0 * s0 * s14 - 2.0 * s15 * n_x * n_y) * ds;
        const vec c_3 = (s2 * (s13 * s15 - 2.0 * s14 * n_x * n_y) + n_x) * ds;
        const vec G0_10 = K[0][0] * c_2 + K[0][1] * c_3;
        const vec G1_10 = K[1][0] * c_2 + K[1][1] * c_3;
        const vec c_4 = (2.0 * n_y + s2 * (2.0 * s15 * n_x * n_y - 2.0 * s1 * s14)) * ds;
        const vec G0_11 = K[0][0] * c_3 + K[0][1] * c_4;
        const vec G1_11 = K[1][0] * c_3 + K[1][1] * c_4;
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_7[point][i] * G0_00,
                PHI_P2_AT_FACET_RULE_7[point][i] * G1_00,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[i][j] += PHI_P2_XI_AT_FACET_RULE_7[point][j] * partial[0]
                    + PHI_P2_ETA_AT_FACET_RULE_7[point][j] * partial[1];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_7[point][i] * G0_01,
                PHI_P2_AT_FACET_RULE_7[point][i] * G1_01,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[i][6 + j] += PHI_P2_XI_AT_FACET_RULE_7[point][j] * partial[0]
                    + PHI_P2_ETA_AT_FACET_RULE_7[point][j] * partial[1];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_7[point][i] * G0_10,
                PHI_P2_AT_FACET_RULE_7[point][i] * G1_10,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[6 + i][j] += PHI_P2_XI_AT_FACET_RULE_7[point][j] * partial[0]
                    + PHI_P2_ETA_AT_FACET_RULE_7[point][j] * partial[1];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_7[point][i] * G0_11,
                PHI_P2_AT_FACET_RULE_7[point][i] * G1_11,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[6 + i][6 + j] += PHI_P2_XI_AT_FACET_RULE_7[point][j] * partial[0]
                    + PHI_P2_ETA_AT_FACET_RULE_7[point][j] * partial[1];
        }
    }
}

/* ∫ ((...)*v1*δw_1 + (...)*v1*δw_2 + (...)*v1*δp + (...)*v2*δw_1 + ...) ds, by quadrature of
   degree 8. */
INLINE void boundary_stiffness_value_value(
    const struct block *block, vec local[restrict SIZE][SIZE])
{
    for (int point = 0; point < 5; point++) {
        const struct geometry at = on_facet(geometry_at(block, PHI_P2_XI_AT_FACET_RULE_8[point],
            PHI_P2_ETA_AT_FACET_RULE_8[point]), block->facet);
        const vec n_x = at.normal[0];
        const vec n_y = at.normal[1];
        const vec ds = FACET_RULE_8[point][1] * at.scale;
        const vec s0 = v_power(n_x, 2);
        const vec s1 = v_power(n_y, 2);
        const vec s2 = 1.0 / (2.0 * v_power(n_x, 6) + 2.0 * v_power(n_y, 6)
            + 6.0 * s0 * v_power(n_y, 4) + 6.0 * v_power(n_x, 4) * s1);
        const vec s3 = -s1 - 2.0 * s0;
        const vec s4 = -s0 - 2.0 * s1;
        const vec s5 = s4 * n_y - s0 * n_y;
        const vec s6 = s1 * n_x;
        const vec s7 = s6 - s3 * n_x;
        const vec s8 = s3 * s5 - s7 * n_x * n_y;
        const vec c = -2.0 * s2 * s8 * ds * n_y;
        const vec c_0 = 2.0 * s2 * s8 * ds * n_x;
        const vec s9 = s0 + s1;
        const vec s10 = s6 - (s0 + 2.0 * s1) * n_x;
        const vec s11 = s0 * n_y - (s1 + 2.0 * s0) * n_y;
        const vec c_1 = (s2 * s9 * (s3 * s10 - s11 * n_x * n_y) - n_x) * ds;
        const vec s12 = s4 * s7 - s5 * n_x * n_y;
        const vec c_2 = -2.0 * s2 * s12 * ds * n_y;
        const vec c_3 = 2.0 * s2 * s12 * ds * n_x;
        const vec c_4 = (s2 * s9 * (s4 * s11 - s10 * n_x * n_y) - n_y) * ds;
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_8[point][i] * c,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[i][j] += PHI_P2_AT_FACET_RULE_8[point][j] * partial[0];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_8[point][i] * c_0,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[i][6 + j] += PHI_P2_AT_FACET_RULE_8[point][j] * partial[0];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_8[point][i] * c_1,
            };
            UNROLL(3) for (int j = 0; j < 3; j++)
                local[i][12 + j] += PHI_P1_AT_FACET_RULE_8[point][j] * partial[0];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_8[point][i] * c_2,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[6 + i][j] += PHI_P2_AT_FACET_RULE_8[point][j] * partial[0];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_8[point][i] * c_3,
            };
            UNROLL(6) for (int j = 0; j < 6; j++)
                local[6 + i][6 + j] += PHI_P2_AT_FACET_RULE_8[point][j] * partial[0];
        }
        for (int i = 0; i < 6; i++) {
            const vec partial[] = {
                PHI_P2_AT_FACET_RULE_8[point][i] * c_4,
            };
            UNROLL(3) for (int j = 0; j < 3; j++)
                local[6 + i][12 + j] += PHI_P1_AT_FACET_RULE_8[point][j] * partial[0];
        }
    }
}

/* Returns 0, or 1 if a value was not finite, or -1 if memory ran out. */
int64_t assemble_boundary_stiffness(const struct job *given)
{
    const struct job copy = *given, *job = &copy; /* which no store to the result can change */
    vec nodes[DIM][NODES];
    const struct block block = {
        .nodes = nodes, .values = job->values, .tables = job->tables, .facet = job->facet,
    };
    vec local[SIZE][SIZE], *entries = (vec *)local;
    bits check = {0};
    for (int64_t first = 0; first < job->count; first += 4) {
        int64_t place[4], cell[4];
        gather(job, first, place, cell, nodes);
        UNROLL(4) for (int n = 0; n < 225; n++) entries[n] = splat(0);
        boundary_stiffness_value_grad(&block, local);
        boundary_stiffness_value_value(&block, local);
        UNROLL(4) for (int n = 0; n < 225; n++) check |= (bits)(0.0 * entries[n]);
        for (int k = 0; k < 4 && first + k < job->count; k++) {
            const int64_t at = SIZE * (int64_t)job->cells[first + k];
            fetch_points(job, first + k + 32);
            fetch_rows(job, first + k + 8);
            UNROLL(1) for (int i = 0; i < 6; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 0; j < 6; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 0; i < 6; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 6; j < 12; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 0; i < 6; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 12; j < 15; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 6; i < 12; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 0; j < 6; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 6; i < 12; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 6; j < 12; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
            UNROLL(1) for (int i = 6; i < 12; i++) {
                double *row = job->result + job->starts[at + i];
                const uint16_t *offsets = job->offsets + SIZE * (at + i);
                UNROLL(10) for (int j = 12; j < 15; j++)
                    row[offsets[j]] += LANE(local[i][j], k);
            }
        }
    }
    return ((check[0] | check[1] | check[2] | check[3]) & INT64_MAX) != 0;
}
