/* Answer queries from the lists.
 *
 * A query adds up its lists, the shortest first, in one sum for each row. It measures the rows
 * that lead as it goes, which lowers its limit. Then it tries to leave out the long lists: a row
 * must be able to come within the limit by what those could still add. */

/* A share of the sizes that covers all rounding in a bound. */
#define SLACK 0x1p-30

/* A row's sum is 0 until a list touches it, and then twice its shares plus 1. Once the row has
 * been offered as a hit it is OFFERED, and no list can lift it above half of that. */
#define OFFERED (-3 * (INT64_C(1) << 61) + 1)
#define IS_OFFERED(sum) ((sum) < OFFERED / 2)
#define NO_BAR INT64_MAX

/* Costs are in postings added. To measure a row takes this much, and one more for each entry. */
enum { FETCH_COST = 16 };
/* Leaders are measured only if the lists cost this many times as much as the neighbours do. */
enum { LEADERS_PER_NEIGHBOR = 4 };
/* With so many slots for each term, few other columns meet a full one. */
enum { SLOTS_PER_TERM = 16 };
/* Rows are fetched this many places before they are measured. */
enum { FETCH_AHEAD = 4 };

typedef struct {
    inverted_lists lists;
    csr_rows rows;
    query query;
    hit_list hits;
    int64_t *sums;                  /* by place; all 0 between queries */
    uint32_t *touched, *candidates; /* places */
    size_t n_touched, n_candidates;
    size_t size_mask;    /* 0 if all rows have one size, which then need not be fetched */
    size_t measure_cost; /* of an average row */
    size_t n_leaders;    /* that may still be measured */
    size_t work[N_WORK_COUNTS];
    int is_damaged;
} searcher;

INLINE double size_at(const searcher *s, size_t place) {
    return s->lists.sizes[place & s->size_mask];
}

/* The p-th power of the limit. */
INLINE double max_power(const searcher *s, int p) {
    return p == 2 ? s->hits.limit * s->hits.limit : s->hits.limit;
}

static entries entries_at(searcher *s, size_t place) {
    entries row = {0};
    s->is_damaged |= !find_entries(&s->rows, s->lists.row_ids[place], &row);
    return row;
}

/* Offer a row as a hit, given the sum of all its shares. Tell whether it was kept. */
INLINE int offer(searcher *s, size_t place, int64_t sum, int p) {
    double size = size_at(s, place), total = s->query.size + size;
    double power = total - 2 * overlap_of(&s->query, sum, size, p);
    hit item = {0, s->lists.row_ids[place]};
    s->work[ROWS_MEASURED]++;
    if (power >= NEARLY_EQUAL * total && total < INFINITY)
        item.distance = p == 2 ? sqrt(power) : power;
    else if (is_wanted(&s->hits, item)) /* Enough earlier copies of the query end the race. */
        item.distance = distance_by_difference(s->query.row, entries_at(s, place), p);
    return keep_hit(&s->hits, item);
}

/* Offer a touched row, whatever lists are still to come. */
static void measure(searcher *s, size_t place) {
    entries row = entries_at(s, place);
    s->sums[place] = OFFERED;
    if (s->lists.p == 2)
        offer(s, place, sum_shares(&s->query, row, size_at(s, place), 2), 2);
    else
        offer(s, place, sum_shares(&s->query, row, size_at(s, place), 1), 1);
}

INLINE void touch(searcher *s, size_t place) {
    s->touched[s->n_touched] = place;
    s->n_touched += !s->sums[place];
    s->sums[place] |= 1;
}

/* The sum that makes a row of the median size a leader, after the list of `t`. */
static int64_t leading_sum(const searcher *s, const term *t) {
    if (!s->n_leaders) return NO_BAR;
    const query *q = &s->query;
    double size = s->lists.sizes[s->lists.n_rows / 2];
    double sum = (q->size + size - max_power(s, s->lists.p)) / overlap_of(q, 1, size, s->lists.p);
    sum *= sqrt(1 - t[1].rest / q->size);
    return sum >= 1 ? (int64_t)MIN(sum, 0x1p62) : 1;
}

INLINE void add_postings(searcher *s, const term *t, size_t n, int p, int notes_touches) {
    const uint32_t *places = s->lists.places + t->start;
    const double *values = s->lists.values + t->start;
    const term local = *t;
    const size_t n_rows = s->lists.n_rows;
    uint32_t *touched = s->touched + s->n_touched;
    int64_t *sums = s->sums, bar = leading_sum(s, t);
    for (size_t i = 0; i < n; i++) {
        size_t place = places[i];
        if (RARELY(place >= n_rows)) {
            s->is_damaged = 1;
            break;
        }
        int64_t sum = sums[place];
        if (notes_touches) *touched = place, touched += !sum, sum |= 1;
        sums[place] = sum += 2 * share_of(&local, values[i], p);
        if (RARELY(sum > bar)) {
            measure(s, place);
            s->n_leaders--;
            bar = leading_sum(s, t);
        }
    }
    s->n_touched = touched - s->touched;
}

/* Add the first n postings of a term's list to the sums. */
INLINE void add_list(searcher *s, const term *t, size_t n, int p) {
    s->work[POSTINGS_READ] += n;
    if (s->n_touched < s->lists.n_rows)
        add_postings(s, t, n, p, 1);
    else
        add_postings(s, t, n, p, 0);
}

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

/* Count the rows that are small enough to come within the limit by the terms from `t` on alone.
 * For p = 2 a row of length x is at best at size(q) - rest + (x - sqrt(rest))^2. */
static size_t count_small_rows(const searcher *s, const term *t) {
    int p = s->lists.p;
    double room = (max_power(s, p) + s->query.size * SLACK) * (1 + SLACK) - s->query.size + t->rest;
    if (room < 0) return 0;
    double length = p == 2 ? sqrt(t->rest) + sqrt(room) : t->rest + room;
    double largest = (p == 2 ? length * length : length) * (1 + SLACK);
    if (!s->size_mask) return *s->lists.sizes > largest ? 0 : s->lists.n_rows;
    return COUNT_WHILE(s->lists.sizes, s->lists.n_rows, !(item > largest));
}

/* What the terms that are left out can add to a row: see `may_be_hit`. */
typedef struct {
    const uint8_t *tails;
    double rest;
} left_out;

/* By Cauchy-Schwarz for p = 2, and by the smaller of the two sizes for p = 1. */
INLINE int may_be_hit(const searcher *s, size_t place, left_out out, double max_power, int p) {
    double size = size_at(s, place), tail = out.rest ? out.tails[place] * (1.0 / TAIL_STEPS) : 0;
    double overlap = overlap_of(&s->query, s->sums[place] >> 1, size, p) +
                     (p == 2 ? out.rest * tail * scale_of(size) : MIN(out.rest, tail * size));
    return (s->query.size + size) * (1 - SLACK) - 2 * overlap <= max_power &&
           !IS_OFFERED(s->sums[place]);
}

/* Measure the touched rows from `first` on that may be hits, without the lists from `t` on.
 * If that would cost more than `allowance`, measure none and return 0. */
INLINE int finish_large_rows(searcher *s, const term *t, size_t first, size_t allowance, int p) {
    left_out out = {s->lists.tails + tier_of(&s->lists, t->length) * s->lists.n_rows,
                    p == 2 ? sqrt(t->rest) : t->rest};
    size_t n = 0, i = 0, most = allowance / s->measure_cost;
    const searcher view = *s; /* The compiler can keep a copy's fields in registers. */
    double power = max_power(s, p);
    for (; i < view.n_touched && n <= most; i++) {
        size_t place = view.touched[i];
        if (RARELY(may_be_hit(&view, place, out, power, p)) && place >= first)
            view.candidates[n++] = place;
    }
    s->work[ROWS_BOUNDED] += i;
    if (n > most) return 0;
    for (i = 0; i < n; i++) {
        if (i + FETCH_AHEAD < n) {
            entries next = entries_at(s, s->candidates[i + FETCH_AHEAD]);
            __builtin_prefetch(next.columns), __builtin_prefetch(next.values);
        }
        if (may_be_hit(s, s->candidates[i], out, max_power(s, p), p)) measure(s, s->candidates[i]);
    }
    return 1;
}

/* Add up the lists, as far as it pays. Return the number of rows whose sums are then whole;
 * any other that may be a hit has been offered. */
INLINE size_t add_lists(searcher *s, int p) {
    const size_t n_rows = s->lists.n_rows, total = s->query.terms->rest_length;
    const term *t = s->query.terms, *end = t + s->query.n_terms;
    for (size_t next_try = 0; t < end; t++) {
        size_t done = total - t->rest_length;
        if (done + t->length >= next_try && t->rest_length > s->n_touched) {
            size_t n_small = count_small_rows(s, t);
            /* To stop must be cheaper than to go on for a while, and than to go on to the end. */
            double allowance = MIN(t->rest_length, t->length + done / 2) -
                               (double)t->rest_length * n_small / n_rows;
            if (allowance > 0) {
                size_t before = s->work[ROWS_BOUNDED];
                if (finish_large_rows(s, t, n_small, allowance, p)) {
                    s->n_leaders = 0;
                    for (; t < end && n_small; t++)
                        add_list(s, t,
                                 COUNT_WHILE(s->lists.places + t->start, t->length, item < n_small),
                                 p);
                    return n_small;
                }
                next_try = done + t->length + 2 * (s->work[ROWS_BOUNDED] - before);
            }
        }
        if (done > n_rows && s->n_touched < n_rows) {
            /* Most rows are touched by now. With all, later passes run in order. */
            for (size_t i = 0; i < n_rows; i++) s->touched[i] = i, s->sums[i] |= 1;
            s->n_touched = n_rows;
        }
        add_list(s, t, t->length, p);
    }
    return n_rows;
}

/* Offer the untouched rows among the first n. They share no column with the query, so the
 * smallest are the nearest, and of equal ones the first. */
INLINE void offer_untouched(searcher *s, size_t n, int p) {
    const double *sizes = s->lists.sizes;
    for (size_t place = 0; place < n; place++) {
        double size = sizes[place];
        if (!((s->query.size + size) * (1 - SLACK) <= max_power(s, p))) return;
        if (!s->sums[place] && !offer(s, place, 0, p))
            place += COUNT_WHILE(sizes + place + 1, n - place - 1, item == size);
    }
}

INLINE void search_query(searcher *s, int p) {
    const size_t n_rows = s->lists.n_rows;
    /* Sizes out of range bound nothing, so such rows and queries are measured one by one. */
    size_t n_in_range = s->query.size < INFINITY ? n_rows : 0;
    while (n_in_range && !(s->lists.sizes[n_in_range - 1] < INFINITY)) {
        touch(s, --n_in_range);
        measure(s, n_in_range);
    }
    if (!(s->query.size < INFINITY))
        for (size_t place = 0; place < n_rows; place++) offer(s, place, 0, p);
    size_t n_whole = n_in_range ? add_lists(s, p) : 0;
    if (n_whole) {
        const searcher view = *s;
        double power = max_power(s, p);
        for (size_t i = 0; i < view.n_touched; i++) {
            size_t place = view.touched[i];
            if (place < n_whole && may_be_hit(&view, place, (left_out){0}, power, p)) {
                offer(s, place, view.sums[place] >> 1, p);
                power = max_power(s, p);
            }
        }
        s->work[ROWS_BOUNDED] += view.n_touched;
        if (view.n_touched < n_rows) offer_untouched(s, MIN(n_whole, n_in_range), p);
    }
    for (size_t i = 0; i < s->n_touched; i++) s->sums[s->touched[i]] = 0;
    s->n_touched = 0;
}

static int compare_terms(const void *a, const void *b) {
    const term *x = a, *y = b;
    return x->length != y->length ? (x->length > y->length) - (x->length < y->length)
                                  : (x->column > y->column) - (x->column < y->column);
}

static int count_slot_bits(size_t n_terms) {
    return 64 - __builtin_clzll(SLOTS_PER_TERM * n_terms | 1);
}

/* Find the query's columns in the index, and put the shortest list first. */
static void find_terms(searcher *s) {
    const inverted_lists *lists = &s->lists;
    query *q = &s->query;
    double scale = scale_of(q->size);
    q->unit = (lists->p == 2 ? scale : scale * scale) / RESOLUTION;
    term *t = q->terms;
    for (size_t i = 0; i < q->row.n && q->size < INFINITY; i++) {
        int64_t column = q->row.columns[i];
        size_t list = COUNT_WHILE(lists->columns, lists->n_columns, item < column);
        if (list == lists->n_columns || lists->columns[list] != column) continue;
        uint64_t start = lists->starts[list], end = lists->starts[list + 1];
        s->is_damaged |= start > end || end > lists->n_postings;
        if (s->is_damaged) break;
        double value = q->row.values[i];
        *t++ = (term){column,
                      .weight = (lists->p == 2 ? value : copysign(1, value)) / q->unit,
                      .cap = fabs(value) / q->unit,
                      .start = start,
                      .length = end - start,
                      .rest = lists->p == 2 ? value * value : fabs(value)};
    }
    q->n_terms = t - q->terms;
    qsort(q->terms, q->n_terms, sizeof(term), compare_terms);
    q->slot_bits = count_slot_bits(q->n_terms);
    memset(q->slots, 0, sizeof(uint32_t) << q->slot_bits);
    for (*t = (term){0}; t > q->terms; t--) {
        t[-1].rest += t->rest;
        t[-1].rest_length = t[-1].length + t->rest_length;
        *find_slot(q, t[-1].column) = t - q->terms;
    }
}

static void answer_queries(searcher *s, const inverted_job *job) {
    size_t n_written = 0, most_hits = job->n_neighbors ? job->n_neighbors : s->lists.n_rows;
    for (size_t q = 0; q < job->queries.n_rows && !s->is_damaged; q++) {
        size_t spent = s->work[POSTINGS_READ] + s->work[ROWS_BOUNDED] +
                       s->work[ROWS_MEASURED] * s->measure_cost;
        job->counts[q] = -1;
        if (spent > job->budget || n_written + most_hits > job->capacity) continue;
        find_entries(&job->queries, q, &s->query.row);
        s->query.size = job->sizes[q];
        find_terms(s);
        s->hits.n = 0, s->hits.limit = job->limits[q];
        s->n_leaders = s->query.terms->rest_length / (2 * s->measure_cost);
        if (!job->n_neighbors || s->n_leaders < LEADERS_PER_NEIGHBOR * job->n_neighbors)
            s->n_leaders = 0;
        s->lists.p == 2 ? search_query(s, 2) : search_query(s, 1);
        sort_hits(&s->hits);
        job->counts[q] = s->hits.n;
        for (const hit *item = s->hits.items; item < s->hits.items + s->hits.n; item++)
            job->row_ids[n_written] = item->row, job->distances[n_written++] = item->distance;
    }
}

status search_inverted_lists(const inverted_lists *lists, const csr_rows *rows,
                             const inverted_job *job) {
    size_t n_rows = lists->n_rows, most_terms = 0;
    size_t most_hits = job->n_neighbors ? job->n_neighbors : n_rows;
    for (size_t q = 0; q < job->queries.n_rows; q++)
        most_terms = MAX(most_terms, (size_t)(job->queries.indptr[q + 1] - job->queries.indptr[q]));
    searcher s = {
        *lists,
        *rows,
        .query.terms = malloc((most_terms + 1) * sizeof(term)),
        .query.slots = malloc(sizeof(uint32_t) << count_slot_bits(most_terms)),
        .hits = {malloc(most_hits * sizeof(hit)), malloc(most_hits * sizeof(hit)), 0, most_hits},
        .sums = calloc(n_rows, sizeof(int64_t)),
        .touched = malloc((n_rows + 1) * sizeof(uint32_t)),
        .candidates = malloc(n_rows * sizeof(uint32_t)),
        .size_mask = lists->sizes[0] == lists->sizes[n_rows - 1] ? 0 : SIZE_MAX,
        .measure_cost = FETCH_COST + rows->n_values / n_rows,
    };
    void *memory[] = {s.query.terms, s.query.slots, s.hits.items, s.hits.spare,
                      s.sums,        s.touched,     s.candidates};
    int has_memory = 1;
    for (size_t i = 0; i < sizeof memory / sizeof *memory; i++) has_memory &= memory[i] != NULL;
    if (has_memory) answer_queries(&s, job);
    for (size_t i = 0; i < sizeof memory / sizeof *memory; i++) free(memory[i]);
    for (int i = 0; i < N_WORK_COUNTS; i++) job->work[i] = s.work[i];
    return !has_memory ? NO_MEMORY : s.is_damaged ? BAD_OPERATOR : DONE;
}
