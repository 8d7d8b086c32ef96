/* Compile every kernel for float32 and float64 in one instruction set.
 * The including file defines ISA and VECTOR_BYTES. */
#include "common.h"

#define UNROLL _Pragma("GCC unroll 32")
#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define TYPED(name) JOIN(name, SUFFIX)
#define TABLE_NAME(family) JOIN(family##_, TYPED(ISA))

#include "streams.h"

#define real float
#define real_bits uint32_t
#define REAL_BYTES 4
#define SUFFIX _f32
#include "kernel_set.h"

#define real double
#define real_bits uint64_t
#define REAL_BYTES 8
#define SUFFIX _f64
#include "kernel_set.h"
