/* What the Python binding and the kernels agree on.
 *
 * The binding checks every shape and index that it describes here, so a kernel
 * trusts its arguments. Kernels are serial, run without the GIL, and overwrite
 * all of their output. ../interface.py says what each computes.
 */
#ifndef SKETCH_KERNELS_H
#define SKETCH_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
#include <malloc.h>
#endif

/* clang-cl does not define __GNUC__. */
#if !(defined(__GNUC__) || defined(__clang__)) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernels need GCC or Clang and a little-endian machine."
#endif

#include "cpu.h"

typedef enum { DONE, NO_MEMORY, BAD_OPERATOR } status;

/* Memory for a kernel's own use, aligned to a cache line; NULL if there is none. */
static inline void *allocate_scratch(size_t n_bytes) {
#ifdef _WIN32
    return _aligned_malloc(n_bytes + 64, 64);
#else
    void *memory;
    return posix_memalign(&memory, 64, n_bytes + 64) ? NULL : memory;
#endif
}

/* On Windows, giving such memory to free() would damage the heap. */
static inline void free_scratch(void *memory) {
#ifdef _WIN32
    _aligned_free(memory);
#else
    free(memory);
#endif
}

/* A family has one table of kernels for each instruction set and floating-point type.
 * ALL_TABLES initialises an array that is indexed by those two. */
#define TABLE_PAIR(family, isa) {&family##_##isa##_f32, &family##_##isa##_f64}
#define DECLARE_PAIR(family, isa) \
    extern const family##_kernels family##_##isa##_f32, family##_##isa##_f64
#ifdef __x86_64__
#define DECLARE_TABLES(family)      \
    DECLARE_PAIR(family, baseline); \
    DECLARE_PAIR(family, avx2);     \
    DECLARE_PAIR(family, avx512)
#define ALL_TABLES(family) \
    {TABLE_PAIR(family, baseline), TABLE_PAIR(family, avx2), TABLE_PAIR(family, avx512)}
#else
#define DECLARE_TABLES(family) DECLARE_PAIR(family, baseline)
#define ALL_TABLES(family) {TABLE_PAIR(family, baseline)}
#endif

#include "inverted/api.h"
#include "neighbors/api.h"
#include "projection/api.h"
#include "series/api.h"

#include "minkowski/api.h"

#endif
