/* The inverted index for sparse rows. docs/text.md explains the method. */
#include "../kernels.h"
#include "../common.h"

#define UNROLL _Pragma("GCC unroll 4")

/* Count the leading items of a rising array that meet a condition on `item`. */
#define COUNT_WHILE(array, n, condition)                                     \
    ({                                                                       \
        size_t low_ = 0;                                                     \
        for (size_t left_ = (n), half_; left_; left_ /= 2) {                 \
            __typeof__(*(array)) item = (array)[low_ + (half_ = left_ / 2)]; \
            low_ += (condition) ? left_ - half_ : 0;                         \
        }                                                                    \
        low_;                                                                \
    })

#include "../hits.h"
#include "lists.h"
#include "measure.h"
#include "searcher.h"
#include "bounds.h"
#include "search.h"

/* Costs are in postings added. To measure a row takes this much, and one more for each entry. */
enum { FETCH_COST = 48 };

static status answer_queries(searcher *s, const inverted_job *job) {
    size_t n_written = 0, most_hits = job->n_neighbors ? job->n_neighbors : s->lists.n_rows;
    for (size_t q = 0; q < job->queries.n_rows && !s->is_damaged; q++) {
        size_t spent = s->work[POSTINGS_READ] + s->work[ROWS_BOUNDED] +
                       s->work[ROWS_MEASURED] * s->measure_cost;
        job->counts[q] = -1;
        if (spent > job->budget || n_written + most_hits > job->capacity) continue;
        find_entries(&job->queries, q, &s->query.row);
        s->query.size = job->sizes[q];
        if (!find_terms(&s->query, &s->lists)) return BAD_OPERATOR;
        clear_hits(&s->hits, job->limits[q]);
        s->n_leaders = count_leaders(s, job->n_neighbors);
        s->lists.p == 2 ? search_query(s, 2) : search_query(s, 1);
        if (!sort_hits(&s->hits)) return NO_MEMORY;
        job->counts[q] = s->hits.n;
        for (const hit *item = s->hits.items; item < s->hits.items + s->hits.n; item++)
            job->row_ids[n_written] = item->row, job->distances[n_written++] = item->distance;
    }
    return s->is_damaged ? BAD_OPERATOR : DONE;
}

status search_inverted_lists(const inverted_lists *lists, const csr_rows *rows,
                             const inverted_job *job) {
    size_t n_rows = lists->n_rows, most_terms = 0;
    size_t k = job->n_neighbors, room = room_for_hits(k);
    for (size_t q = 0; q < job->queries.n_rows; q++)
        most_terms = MAX(most_terms, (size_t)(job->queries.indptr[q + 1] - job->queries.indptr[q]));
    searcher s = {
        *lists,
        *rows,
        .query.terms = malloc((most_terms + 1) * sizeof(term)),
        .query.slots = malloc(sizeof(uint32_t) << count_slot_bits(most_terms)),
        .hits = {malloc((k ? room : n_rows) * sizeof(hit)), .n_wanted = k},
        .leaders = {malloc(room * sizeof(hit)), .n_wanted = k},
        .sums = calloc(n_rows, sizeof(int64_t)),
        .touched = malloc((n_rows + 1) * sizeof(uint32_t)),
        .candidates = malloc(n_rows * sizeof(uint32_t)),
        .measure_cost = FETCH_COST + rows->n_values / n_rows,
    };
    void *memory[] = {s.query.terms, s.query.slots, s.hits.items, s.leaders.items,
                      s.sums,        s.touched,     s.candidates};
    int has_memory = 1;
    for (size_t i = 0; i < sizeof memory / sizeof *memory; i++) has_memory &= memory[i] != NULL;
    status outcome = has_memory ? answer_queries(&s, job) : NO_MEMORY;
    for (size_t i = 0; i < sizeof memory / sizeof *memory; i++) free(memory[i]);
    for (int i = 0; i < N_WORK_COUNTS; i++) job->work[i] = s.work[i];
    return outcome;
}
