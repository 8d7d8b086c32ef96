/* The arguments of the inverted index's kernels. ../../interface.py describes the arrays.
 *
 * To check a whole index would cost more than a search of it. So the binding checks the shapes
 * and the queries, and these kernels check each stored number just before they follow it.
 * They wait for memory and not for arithmetic, so one build serves every instruction set. */

enum { N_TIERS = 12, TAIL_STEPS = 180 };
enum { POSTINGS_READ, ROWS_BOUNDED, ROWS_MEASURED, N_WORK_COUNTS };

typedef struct {
    const double *values;
    const int64_t *indices, *indptr;
    size_t n_rows, n_values;
} csr_rows;

typedef struct {
    const int64_t *columns, *starts, *row_ids;
    uint32_t *places;
    double *values;
    const double *sizes;
    uint8_t *tails;
    size_t n_columns, n_postings, n_rows;
    int p;
} inverted_lists;

typedef struct {
    csr_rows queries;
    const double *sizes, *limits;
    size_t n_neighbors, budget, capacity;
    int64_t *counts, *row_ids, *work;
    double *distances;
} inverted_job;

status fill_inverted_lists(const inverted_lists *, const csr_rows *, size_t first, size_t stop,
                           int64_t *cursors);
status search_inverted_lists(const inverted_lists *, const csr_rows *, const inverted_job *);
