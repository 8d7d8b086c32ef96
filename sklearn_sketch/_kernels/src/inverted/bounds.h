/* Which rows can still come within a query's limit, if some of its lists are not read. */

/* A share of the sizes that covers all rounding in a bound. */
#define SLACK 0x1p-30

/* Count the rows that are small enough to come within the limit by the terms from `t` on alone.
 * A row of p-norm x is at least size(q) - rest + |x - rest^(1/p)|^p away, in the p-th power. */
static size_t count_small_rows(const searcher *s, const term *t) {
    int p = s->lists.p;
    double room = (max_power(s, p) + s->query.size * SLACK) * (1 + SLACK) - s->query.size + t->rest;
    if (room < 0) return 0;
    double length = p == 2 ? sqrt(t->rest) + sqrt(room) : t->rest + room;
    double largest = (p == 2 ? length * length : length) * (1 + SLACK);
    return COUNT_WHILE(s->lists.sizes, s->lists.n_rows, !(item > largest));
}

/* The terms that are left out: each row's tail in the tier of the first, and their p-norm. */
typedef struct {
    const uint8_t *tails;
    double rest;
} left_out;

/* Tell whether a row that was not yet offered can come within the limit. What is left out adds
 * at most the product of its norm and the row's tail for p = 2, and the smaller for p = 1. */
INLINE int may_be_hit(const searcher *s, size_t place, left_out out, double max_power, int p) {
    double size = s->lists.sizes[place],
           tail = out.rest ? out.tails[place] * (1.0 / TAIL_STEPS) : 0;
    double overlap = overlap_of(&s->query, s->sums[place] >> 1, size, p) +
                     (p == 2 ? out.rest * tail * scale_of(size) : MIN(out.rest, tail * size));
    return (s->query.size + size) * (1 - SLACK) - 2 * overlap <= max_power &&
           !IS_OFFERED(s->sums[place]);
}

/* The least that the sum and the tail of a row from `first` on must give together, in the units
 * of a sum. This rules out most rows before `may_be_hit` fetches their sizes. */
static int64_t least_sum(const searcher *s, size_t first, double rest) {
    int p = s->lists.p;
    double smallest = s->lists.sizes[first], largest = s->lists.sizes[s->lists.n_rows - 1];
    double needed = (s->query.size + smallest) * (1 - SLACK) - max_power(s, p);
    if (p == 1) needed -= 2 * rest;
    double sum = needed / overlap_of(&s->query, 1, needed > 0 ? largest : smallest, p);
    return sum > -0x1p62 ? (int64_t)MIN(sum, 0x1p62) - 1 : OFFERED / 2;
}
