/* The widest vectors that this build may use. */
#include <immintrin.h>

#define INLINE static inline __attribute__((always_inline))

/* A tile of a product fills three quarters of the vector registers, and its operands the rest. */
#ifdef __AVX512F__

typedef __m512 Vector;
enum { LANES = 16, TILE_ROWS = 8, TILE_VECTORS = 3 };

INLINE Vector load(const float *from) { return _mm512_loadu_ps(from); }

INLINE Vector larger(Vector a, Vector b) { return _mm512_max_ps(a, b); }

#else

typedef __m256 Vector;
enum { LANES = 8, TILE_ROWS = 4, TILE_VECTORS = 3 };

INLINE Vector load(const float *from) { return _mm256_loadu_ps(from); }

INLINE Vector larger(Vector a, Vector b) { return _mm256_max_ps(a, b); }

#endif
