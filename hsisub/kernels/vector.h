/* The widest vectors that this build may use. */
#include <immintrin.h>
#include <stdbool.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

/* A tile of a product fills three quarters of the vector registers, and its operands the rest.
 * `WIDE` names an intrinsic for these vectors. `load_quads` takes each four lanes from a place of
 * their own, `step` values after the last.
 */
#ifdef __AVX512F__

typedef __m512 Vector;
enum { LANES = 16, TILE_ROWS = 8, TILE_VECTORS = 3 };
#define WIDE(name) _mm512_##name

INLINE bool has_any_bit(Vector v) { return _mm512_test_epi32_mask((__m512i)v, (__m512i)v); }

INLINE Vector load_quads(const float *from, long step) {
    Vector quads = _mm512_castps128_ps512(_mm_loadu_ps(from));
    quads = _mm512_insertf32x4(quads, _mm_loadu_ps(from + step), 1);
    quads = _mm512_insertf32x4(quads, _mm_loadu_ps(from + 2 * step), 2);
    return _mm512_insertf32x4(quads, _mm_loadu_ps(from + 3 * step), 3);
}

#else

typedef __m256 Vector;
enum { LANES = 8, TILE_ROWS = 4, TILE_VECTORS = 3 };
#define WIDE(name) _mm256_##name

INLINE bool has_any_bit(Vector v) { return !_mm256_testz_si256((__m256i)v, (__m256i)v); }

INLINE Vector load_quads(const float *from, long step) {
    Vector quads = _mm256_castps128_ps256(_mm_loadu_ps(from));
    return _mm256_insertf128_ps(quads, _mm_loadu_ps(from + step), 1);
}

#endif

/* What comparing two `Vector`s gives: a lane has all its bits set, or none. */
typedef int Mask __attribute__((vector_size(sizeof(Vector))));

INLINE Vector load(const float *from) { return WIDE(loadu_ps)(from); }

INLINE void store(float *to, Vector v) { WIDE(storeu_ps)(to, v); }

INLINE Vector larger(Vector a, Vector b) { return WIDE(max_ps)(a, b); }

INLINE Vector smaller(Vector a, Vector b) { return WIDE(min_ps)(a, b); }

/* Transpose each 4 x 4 block of lanes. */
INLINE void transpose_quads(Vector v[4]) {
    Vector low01 = WIDE(unpacklo_ps)(v[0], v[1]), high01 = WIDE(unpackhi_ps)(v[0], v[1]);
    Vector low23 = WIDE(unpacklo_ps)(v[2], v[3]), high23 = WIDE(unpackhi_ps)(v[2], v[3]);
    v[0] = WIDE(shuffle_ps)(low01, low23, _MM_SHUFFLE(1, 0, 1, 0));
    v[1] = WIDE(shuffle_ps)(low01, low23, _MM_SHUFFLE(3, 2, 3, 2));
    v[2] = WIDE(shuffle_ps)(high01, high23, _MM_SHUFFLE(1, 0, 1, 0));
    v[3] = WIDE(shuffle_ps)(high01, high23, _MM_SHUFFLE(3, 2, 3, 2));
}
