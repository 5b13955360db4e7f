# What it takes to compile a loop in Cython twice: for the baseline, and for AVX2.

cdef bint HAS_AVX2 = strcmp(simd.name, "baseline") != 0


cdef extern from *:
    """
    #if defined(__GNUC__)
    typedef double fs_pack __attribute__((vector_size(32), aligned(8), may_alias));
    typedef long long fs_bits __attribute__((vector_size(32)));
    #define FS_SIZE_OF(a) ((fs_pack)((fs_bits)(a) & 0x7fffffffffffffffLL))
    #define FS_SPOILED(a, test) ((fs_pack)((fs_bits)(a) | (test)))
    #else
    typedef double fs_pack;
    #define FS_SIZE_OF fabs
    #define FS_SPOILED(a, test) ((test) ? NAN : (a))
    #endif
    #define FS_IF_POSITIVE(a) FS_SPOILED(a, (a) <= 0)
    #define FS_IF_SIGN_KEPT(a, old) FS_SPOILED((a) - (a), ((a) < 0) & ((old) >= 0))
    #if defined(__GNUC__) && defined(__x86_64__)
    #define FS_FOR_AVX2 __attribute__((target("avx2,fma"), flatten))
    #else
    #define FS_FOR_AVX2
    #endif
    """
    # A few lanes as one number. Compilers unroll a loop over 16 doubles, and then fail to vectorise it.
    ctypedef double Pack "fs_pack"
    const ptrdiff_t PACKS "(ptrdiff_t)(FS_LANES * sizeof(double) / sizeof(fs_pack))"  # in a row of lanes
    Pack size_of "FS_SIZE_OF"(Pack a) nogil
    Pack if_positive "FS_IF_POSITIVE"(Pack a) nogil              # or else NaN
    Pack if_sign_kept "FS_IF_SIGN_KEPT"(Pack a, Pack old) nogil  # 0; or NaN if not finite or newly negative
    ctypedef void for_avx2 "FS_FOR_AVX2 void"  # such a function is compiled for AVX2, with all that it calls
    bint usually "likely"(bint test) nogil                      # a hint to the compiler
