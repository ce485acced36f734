/* The widest vectors that this build may use. */
#include <immintrin.h>
#include <stdbool.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

/* A tile of a product fills three quarters of the vector registers, and its operands the rest. */
#ifdef __AVX512F__

typedef __m512 Vector;
enum { LANES = 16, TILE_ROWS = 8, TILE_VECTORS = 3 };

INLINE Vector load(const float *from) { return _mm512_loadu_ps(from); }

INLINE Vector larger(Vector a, Vector b) { return _mm512_max_ps(a, b); }

INLINE bool has_any_bit(Vector v) { return _mm512_test_epi32_mask((__m512i)v, (__m512i)v); }

#else

typedef __m256 Vector;
enum { LANES = 8, TILE_ROWS = 4, TILE_VECTORS = 3 };

INLINE Vector load(const float *from) { return _mm256_loadu_ps(from); }

INLINE Vector larger(Vector a, Vector b) { return _mm256_max_ps(a, b); }

INLINE bool has_any_bit(Vector v) { return !_mm256_testz_si256((__m256i)v, (__m256i)v); }

#endif
