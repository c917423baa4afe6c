/* A pool of threads for work that lasts microseconds, which Python's threads take to start.

   A task is cut into parts, and any thread may take any part, so results depend on the number of
   parts alone. A caller that finds the pool busy, or its workers asleep, does the parts itself. */
#include <math.h>
#include <stdint.h>

typedef int32_t i32;
typedef int64_t i64;
typedef void (*task)(const void *arguments, i64 part, i64 parts);

#ifdef _WIN32
void run(task work, const void *arguments, i64 parts)
{
    for (i64 part = 0; part < parts; part++) work(arguments, part, parts);
}
#else
#include <pthread.h>
#include <sched.h>
#include <signal.h>

#define READ(place) __atomic_load_n(&(place), __ATOMIC_SEQ_CST)
#define ADD(place, change) __atomic_add_fetch(&(place), change, __ATOMIC_SEQ_CST)
enum { MOST_PARTS = 256, TURNS_AWAKE = 4000 /* about a millisecond */ };

static struct {
    task work;
    const void *arguments;
    i64 parts, untaken, unfinished, workers, sleepers, busy;
    char taken[MOST_PARTS];
    pthread_mutex_t lock;
    pthread_cond_t wake;
} pool;

/* A thread starts with the part of its own number, whose data may still be in its cache. */
static void take_parts(i64 thread)
{
    for (i64 left = READ(pool.untaken); left > 0; left = READ(pool.untaken))
        if (__sync_bool_compare_and_swap(&pool.untaken, left, left - 1)) {
            i64 part = thread % pool.parts;
            while (__atomic_exchange_n(&pool.taken[part], 1, __ATOMIC_SEQ_CST))
                part = (part + 1) % pool.parts;
            pool.work(pool.arguments, part, pool.parts);
            ADD(pool.unfinished, -1);
        }
}

static void *worker(void *number)
{
    for (;; take_parts((intptr_t)number)) {
        for (int turn = 0; turn < TURNS_AWAKE && !READ(pool.untaken); turn++) sched_yield();
        if (READ(pool.untaken)) continue;
        pthread_mutex_lock(&pool.lock);
        ADD(pool.sleepers, 1);
        if (!READ(pool.untaken)) pthread_cond_wait(&pool.wake, &pool.lock);
        ADD(pool.sleepers, -1);
        pthread_mutex_unlock(&pool.lock);
    }
    return number;
}

/* Workers do not survive a fork. */
static void reset(void)
{
    pool.untaken = pool.unfinished = pool.workers = pool.sleepers = pool.busy = 0;
    pthread_mutex_init(&pool.lock, 0);
    pthread_cond_init(&pool.wake, 0);
}

__attribute__((constructor)) static void start(void)
{
    reset();
    pthread_atfork(0, 0, reset);
}

/* They block all signals, which are Python's to handle. */
static void hire(i64 workers)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (pthread_t thread; pool.workers < workers; pool.workers++)
        if (!pthread_create(&thread, 0, worker, (void *)(intptr_t)(pool.workers + 1)))
            pthread_detach(thread);
    pthread_sigmask(SIG_SETMASK, &before, 0);
}

void run(task work, const void *arguments, i64 parts)
{
    if (parts == 1 || !__sync_bool_compare_and_swap(&pool.busy, 0, 1)) {
        for (i64 part = 0; part < parts; part++) work(arguments, part, parts);
        return;
    }
    if (pool.workers < parts - 1) hire(parts - 1);
    pool.work = work, pool.arguments = arguments, pool.parts = pool.unfinished = parts;
    for (i64 part = 0; part < parts; part++) pool.taken[part] = 0;
    ADD(pool.untaken, parts);
    if (READ(pool.sleepers)) {
        pthread_mutex_lock(&pool.lock);
        pthread_cond_broadcast(&pool.wake);
        pthread_mutex_unlock(&pool.lock);
    }
    take_parts(0);
    while (READ(pool.unfinished)) sched_yield();
    ADD(pool.busy, -1);
}
#endif

/* A task takes its arguments as a struct `a` of 8-byte members, in the order of the call. */
#define TASK(name, ...)                                                                            \
    struct name { __VA_ARGS__; };                                                                  \
    void name(const struct name *restrict a, i64 part, i64 parts)

/* This part's share of a range. */
#define FIRST(count) ((count) * part / parts)
#define END(count) ((count) * (part + 1) / parts)

typedef struct { i64 rows; i32 *start, *index; double *data; } csr;

/* Some rows and columns of a matrix. Row i is rows[i], and column j becomes columns[j], or is left
   out if that is negative. */
typedef struct { csr m; i64 size; const i32 *rows, *columns; } view;

/* The first row of a part, where all parts have as many entries. */
static i64 first_row(i64 rows, const i32 *start, i64 part, i64 parts)
{
    i64 low = 0, high = rows;
    while (part < parts && low < high) {
        const i64 middle = (low + high) / 2;
        if (start[middle] < FIRST((i64)start[rows])) low = middle + 1;
        else high = middle;
    }
    return high;
}

#define EACH_ROW(i, m)                                                                             \
    for (i64 i = first_row((m).rows, (m).start, part, parts),                                      \
             end = first_row((m).rows, (m).start, part + 1, parts); i < end; i++)
#define EACH_ENTRY(k, m, i) for (i64 k = (m).start[i], stop = (m).start[(i) + 1]; k < stop; k++)

/* Row i times x. Two sums, so that one addition need not wait for the other. */
#define ROW_TIMES(m, i, x)                                                                         \
    ({                                                                                             \
        double even = 0, odd = 0;                                                                  \
        i64 k = (m).start[i];                                                                      \
        const i64 stop = (m).start[(i) + 1];                                                       \
        for (; k + 1 < stop; k += 2) {                                                             \
            even += (m).data[k] * (x)[(m).index[k]];                                               \
            odd += (m).data[k + 1] * (x)[(m).index[k + 1]];                                        \
        }                                                                                          \
        k < stop ? odd + (even + (m).data[k] * (x)[(m).index[k]]) : even + odd;                    \
    })
