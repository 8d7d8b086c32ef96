/* The inverted index for sparse rows. docs/text.md explains the method. */
#include "../kernels.h"

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define RARELY(condition) __builtin_expect(condition, 0)

#include "lists.h"
#include "hits.h"
#include "measure.h"
#include "search.h"
