/* What the files share. Each function names its NumPy twin, which gives the arrays' meanings. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define MOST_ARGUMENTS 20

/* A call's arguments, once module.c has checked them against the function's signature. Arrays are C-contiguous. */
typedef struct {
    void *arrays[MOST_ARGUMENTS];
    double numbers[MOST_ARGUMENTS];
    ptrdiff_t sizes[26];
} Call;

#define ARRAY(index) (call->arrays[index])
#define NUMBER(index) (call->numbers[index])
#define SIZE(letter) (call->sizes[letter - 'A'])

/* A signature lists the arguments. An array is its NumPy type code and its sizes, with + before it if it is written.
 * A letter stands for one size throughout, <S says that the values are rows of S, and s is a plain number.
 * H and W are an image's sides, of at least four. */
#define FUNCTIONS(X)                                                                                                  \
    X(smooth, "B H W, +H H W")                                                                                        \
    X(noise_blocks, "B H W, s, s, +d R C, +d R C")                                                                    \
    X(corner_peaks, "B H W, s, s, +f H W, +q N")                                                                      \
    X(ranks, "d N 2, s, +q N")                                                                                        \
    X(follow, "B H W, B H W, d N 2, d 7, +d N 2, +? N")                                                               \
    X(appearance, "H H W, f 3 81, d N 2, +f N 81")                                                                    \
    X(cut, "H H W, f 3 81, f 3 121, q N <S, d N 2, d 7, s, +f S 7 81, +f S 2 2")                                      \
    X(align, "H H W, f 3 81, f S 7 81, f S 2 2, q N <S, d N 2, d N 2 2, d 10, +d N 2, +d N 2 2, +d N 2 2, +d N")      \
    X(scan, "B H W, B H W, q N <W, q N <H, +f N D")                                                                   \
    X(robust_sums, "f N, f N 6, s, +d 6 7")                                                                           \
    X(pixels, "d N 2, d 3 3, d 8, +d N 2")                                                                            \
    X(shifts, "d 3 N, d 10, +d 3 N")                                                                                  \
    X(predict, "d 4 4, d S 4, d S 3 2, q N <S, d 10, d 2, s, s, +d N 2, +d N 2 2, +? N")                              \
    X(note_warps, "d 4 4, d S 4, q N <S, d N 2 2, d 2, +d S 3 2")                                                     \
    X(sqrt_info, "d N 2 2, +d 4 N")                                                                                   \
    X(weigh, "d 4 4, d S 4, d S 4 4, d S 3 3, q N <S, d N 2 2, s, +d 4 N, +d 4 N")                                    \
    X(triangulate, "d 4 4, d S 4 4, q N <S, d 3 N, d 4 N, s, s, +d S 3, +d S 4")                                      \
    X(fit_pose, "d 4 N, d 3 N, d 4 N, s, s, s, s, s, s, +d 4 4, +d N, +d 6 6, +d N")                                  \
    X(linearize, "d K 4 4, d 4 4 N, d 3 N, d 3 K N, d 4 K N, s, s, +d 3 K N, +d K N, +d 3 K N, +d K N")               \
    X(accumulate, "d K 4 4, d 4 4 N, d 3 K N, d K N, d 3 K N, d 4 K N, d K N, d P 3 K N, +d 3 3 N, +d 3 N, +d U U, "  \
                  "+d U, +d U 3 N")                                                                                   \
    X(preintegrate, "d M, d M 6, d 6, +d 3 3, +d 2 3, +d 3 3 6")                                                      \
    X(eliminate, "d 3 3 N, d 3 N, d U 3 N, s, +d 3 3 N, +d 3 N, +d U 3 N")

/* Each returns a number, which is NaN if it refuses its arguments. */
#define DECLARE(name, signature) double name##_kernel(const Call *call);
FUNCTIONS(DECLARE)

/* Eight lanes, in the vector types of GCC and Clang. That is two registers on ARM and on x86 without AVX2, which is
 * chosen at run time. Neither fuses multiplications with additions there, so both give the same bits. */
typedef float Floats __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(32)));
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif
#define INLINE static inline __attribute__((always_inline))
#define LANES(pointer) (*(Floats *)(pointer))
#define TOTAL(v) ((((v)[0] + (v)[4]) + ((v)[1] + (v)[5])) + (((v)[2] + (v)[6]) + ((v)[3] + (v)[7])))

/* The index that OpenCV's default border reads for one just beyond either end. */
INLINE ptrdiff_t mirrored(ptrdiff_t index, ptrdiff_t count) {
    return index < 0 ? -index : index >= count ? 2 * count - 2 - index : index;
}

INLINE ptrdiff_t clamped(ptrdiff_t index, ptrdiff_t count) {
    return index < 0 ? 0 : index < count ? index : count - 1;
}
