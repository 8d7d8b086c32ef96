/* Answer one query from the lists.
 *
 * A query adds up its lists, the shortest first, in one sum for each row. It measures the rows
 * that lead as it goes, which lowers its limit. Then it tries to leave out the long lists: a row
 * must be able to come within the limit by what those could still add. */

/* Return how many leaders a query may measure: as many as cost a quarter of its lists. They pay
 * only if that is several for each neighbour, and if the lists differ so much in length that the
 * later half of the query's size has two thirds of the postings. */
static size_t count_leaders(const searcher *s, size_t n_neighbors) {
    const term *first = s->query.terms, *later = first;
    while (later->rest > first->rest / 2 && later[1].length) later++;
    size_t n = first->rest_length / (4 * s->measure_cost);
    int is_uneven = 3 * later->rest_length >= 2 * first->rest_length;
    return is_uneven && n_neighbors && n >= 2 * n_neighbors ? n : 0;
}

/* The sum with which a row of the median size is on course to be a hit, after the list of `t`.
 * A poor guess costs only time. */
static int64_t leading_sum(const searcher *s, const term *t) {
    if (!s->n_leaders) return INT64_MAX;
    const query *q = &s->query;
    double size = s->lists.sizes[s->lists.n_rows / 2];
    double sum = (q->size + size - max_power(s, s->lists.p)) / overlap_of(q, 1, size, s->lists.p);
    sum *= 1 - t[1].rest / q->size;
    return sum >= 1 ? (int64_t)MIN(sum, 0x1p62) : 1;
}

/* Most of a search's time is spent here. A `plain` loop notes neither touches nor leaders. */
INLINE void add_postings(searcher *s, const term *t, size_t n, int p, int plain) {
    const uint32_t *places = s->lists.places + t->start;
    const double *values = s->lists.values + t->start;
    const term local = *t;
    const size_t n_rows = s->lists.n_rows;
    uint32_t *touched = s->touched + s->n_touched;
    int64_t *sums = s->sums, bar = leading_sum(s, t);
    if (plain && n == n_rows) { /* The list holds every place, in order. */
        UNROLL
        for (size_t i = 0; i < n; i++) sums[i] += 2 * share_of(&local, values[i], p);
        return;
    }
    UNROLL
    for (size_t i = 0; i < n; i++) {
        size_t place = places[i];
        if (RARELY(place >= n_rows)) {
            s->is_damaged = 1;
            break;
        }
        int64_t sum = sums[place];
        if (!plain) *touched = place, touched += !sum, sum |= 1;
        sums[place] = sum += 2 * share_of(&local, values[i], p);
        if (!plain && RARELY(sum > bar)) {
            keep_hit(&s->leaders, (hit){-sum, place});
            if (s->leaders.n == s->leaders.n_wanted) bar = -s->leaders.last.distance;
        }
    }
    s->n_touched = touched - s->touched;
}

/* Add the first n postings of a term's list to the sums, and measure its leaders. */
INLINE void add_list(searcher *s, const term *t, size_t n, int p) {
    s->work[POSTINGS_READ] += n;
    if (s->n_touched == s->lists.n_rows && !s->n_leaders) {
        add_postings(s, t, n, p, 1);
        return;
    }
    clear_hits(&s->leaders, INFINITY);
    add_postings(s, t, n, p, 0);
    trim_hits(&s->leaders);
    for (size_t i = 0; i < s->leaders.n; i++) s->candidates[i] = s->leaders.items[i].row;
    measure_candidates(s, s->leaders.n);
    if (s->leaders.n) trim_hits(&s->hits);
    s->n_leaders -= MIN(s->n_leaders, s->leaders.n);
}

/* Measure the touched rows from `first` on that may be hits, without the lists from `t` on.
 * If that would cost more than `allowance`, measure none and return 0. */
INLINE int finish_large_rows(searcher *s, const term *t, size_t first, size_t allowance, int p) {
    left_out out = {s->lists.tails + tier_of(&s->lists, t->length) * s->lists.n_rows,
                    p == 2 ? sqrt(t->rest) : t->rest};
    size_t n = 0, i = 0, most = allowance / s->measure_cost;
    const uint32_t *touched = s->touched;
    const int64_t *sums = s->sums, least = least_sum(s, first, out.rest);
    const int64_t tail_step = p == 2 ? 2 * out.rest / (TAIL_STEPS * s->query.unit) + 1 : 0;
    double power = max_power(s, p);
    for (size_t n_touched = s->n_touched; i < n_touched; i++) {
        size_t place = touched[i];
        if (RARELY(sums[place] + tail_step * out.tails[place] >= least) && place >= first &&
            may_be_hit(s, place, out, power, p)) {
            s->candidates[n++] = place;
            if (n > most) break;
        }
    }
    s->work[ROWS_BOUNDED] += i;
    if (n > most) return 0;
    measure_candidates(s, n);
    return 1;
}

/* Add up the lists, as far as it pays. Return the number of rows whose sums are then whole;
 * any other that may be a hit has been offered. */
INLINE size_t add_lists(searcher *s, int p) {
    const size_t n_rows = s->lists.n_rows, total = s->query.terms->rest_length;
    const term *t = s->query.terms, *end = t + s->query.n_terms;
    for (size_t next_try = 0; t < end; t++) {
        size_t done = total - t->rest_length, n_bounded = s->work[ROWS_BOUNDED];
        if (done + t->length >= next_try && t->rest_length > s->n_touched) {
            size_t n_small = count_small_rows(s, t);
            /* To stop must be cheaper than to go on for a while, and than to go on to the end. */
            double allowance = MIN(t->rest_length, t->length + done / 2) -
                               (double)t->rest_length * n_small / n_rows;
            if (n_small < n_rows && allowance > 0 &&
                finish_large_rows(s, t, n_small, allowance, p)) {
                /* The small rows come first in each list. */
                for (s->n_leaders = 0; t < end && n_small; t++)
                    add_list(s, t,
                             COUNT_WHILE(s->lists.places + t->start, t->length, item < n_small), p);
                return n_small;
            }
            /* Tries that fail must stay a small part of the work. */
            next_try = done + t->length + 2 * (s->work[ROWS_BOUNDED] - n_bounded);
        }
        int will_read_all = !s->n_leaders && s->hits.last.distance == INFINITY;
        if ((will_read_all ? total : done) > n_rows && s->n_touched < n_rows) {
            /* Most rows get touched. Once all are, none need be noted, and passes run in order. */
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

/* Offer the touched rows among the first n, whose sums are whole. */
INLINE void offer_touched(searcher *s, size_t n, int p) {
    const uint32_t *touched = s->touched;
    const int64_t *sums = s->sums;
    int64_t least = least_sum(s, 0, 0);
    for (size_t i = 0, n_touched = s->n_touched; i < n_touched; i++) {
        size_t place = touched[i];
        if (RARELY(sums[place] >= least) && place < n &&
            may_be_hit(s, place, (left_out){0}, max_power(s, p), p) &&
            offer(s, place, sums[place] >> 1, p) && s->hits.n == s->hits.n_wanted)
            least = least_sum(s, 0, 0);
    }
    s->work[ROWS_BOUNDED] += s->n_touched;
}

INLINE void search_query(searcher *s, int p) {
    /* A size out of range bounds nothing, so such rows and queries are measured one by one. */
    size_t n = s->lists.n_rows;
    while (n && !(s->query.size + s->lists.sizes[n - 1] < INFINITY)) {
        s->touched[s->n_touched++] = --n;
        measure(s, n);
    }
    size_t n_whole = n ? add_lists(s, p) : 0;
    if (n_whole) offer_touched(s, n_whole, p);
    trim_hits(&s->hits);
    if (s->n_touched < s->lists.n_rows) offer_untouched(s, n_whole, p);
    for (size_t i = 0; i < s->n_touched; i++) s->sums[s->touched[i]] = 0;
    s->n_touched = 0;
}
