// One hardware vector: the only file that knows instruction sets.
// It uses builtins and assembly because <immintrin.h> alone takes longer to parse than a model to build.
// A builtin is better where there is one: compilers neither merge nor hoist assembly well.
#pragma once

#define RS_INLINE inline __attribute__((always_inline))

#if defined(__AVX512F__) && defined(__AVX512DQ__)
#define RS_VECTOR_BYTES 64
#elif defined(__AVX2__)
#define RS_VECTOR_BYTES 32
#else
#define RS_VECTOR_BYTES 16
#endif
#define RS_AVX512 (RS_VECTOR_BYTES == 64)
#define RS_FEW_REGISTERS (RS_VECTOR_BYTES == 32)  // sixteen, with AVX2

#if RS_PRECISION == 64
#define RS_BY_PRECISION(wide, narrow) wide
#else
#define RS_BY_PRECISION(wide, narrow) narrow
#endif
#define RS_X86(instruction) instruction RS_BY_PRECISION("pd ", "ps ")
#define RS_BUILTIN(name, form) \
    RS_BY_PRECISION(__builtin_ia32_##name##pd##form, __builtin_ia32_##name##ps##form)
#define RS_NEON(operand) operand RS_BY_PRECISION(".2d", ".4s")

namespace rs {

using Scalar = RS_BY_PRECISION(double, float);

namespace detail {

using Word = RS_BY_PRECISION(unsigned long long, unsigned);
typedef Scalar Vector __attribute__((vector_size(RS_VECTOR_BYTES)));
typedef Scalar UnalignedVector __attribute__((vector_size(RS_VECTOR_BYTES), aligned(sizeof(Scalar))));
typedef Word Words __attribute__((vector_size(RS_VECTOR_BYTES)));

constexpr int WIDTH = RS_VECTOR_BYTES / sizeof(Scalar);
constexpr int FRACTION_BITS = RS_BY_PRECISION(52, 23), EXPONENT_BIAS = RS_BY_PRECISION(1023, 127);
constexpr Word SIGN_BIT = Word(1) << (RS_PRECISION - 1);
// From here on, every number is whole. Adding ROUNDER leaves the nearest integer in the lowest bits.
constexpr Scalar WHOLE = Scalar(Word(1) << FRACTION_BITS), ROUNDER = Scalar(1.5) * WHOLE;

RS_INLINE Vector broadcast(Scalar x) { return x - Vector{}; }  // adding zero would lose the sign of -0
RS_INLINE Vector magnitude(Vector x) { return Vector(Words(x) & ~SIGN_BIT); }
RS_INLINE Vector times_sign(Vector x, Vector of) { return Vector(Words(x) ^ (Words(of) & SIGN_BIT)); }

// Truth values: mask registers with AVX-512, and lanes of all ones or all zeros elsewhere.
#if RS_AVX512

using Flags = RS_BY_PRECISION(unsigned char, unsigned short);
template <int PREDICATE> RS_INLINE Flags compare(Vector a, Vector b) {
    return RS_BUILTIN(cmp, 512_mask)(a, b, PREDICATE, -1, 4);
}
RS_INLINE Flags equal(Vector a, Vector b) { return compare<0>(a, b); }
RS_INLINE Flags less(Vector a, Vector b) { return compare<17>(a, b); }
RS_INLINE Flags at_most(Vector a, Vector b) { return compare<18>(a, b); }
RS_INLINE Flags unequal(Vector a, Vector b) { return compare<4>(a, b); }
RS_INLINE Flags flags_of(bool truth) { return truth ? Flags(-1) : Flags(0); }
RS_INLINE unsigned lane_bits(Flags flags) { return flags; }
RS_INLINE Vector blend(Flags flags, Vector a, Vector b) {
#ifdef __clang__
    return RS_BUILTIN(select, _512)(flags, a, b);
#else
    return RS_BUILTIN(blendm, _512_mask)(b, a, flags);
#endif
}

#else

using Flags = decltype(Vector{} < Vector{});
RS_INLINE Flags equal(Vector a, Vector b) { return a == b; }
RS_INLINE Flags less(Vector a, Vector b) { return a < b; }
RS_INLINE Flags at_most(Vector a, Vector b) { return a <= b; }
RS_INLINE Flags unequal(Vector a, Vector b) { return a != b; }
RS_INLINE Flags flags_of(bool truth) { return Flags{} - int(truth); }
RS_INLINE unsigned lane_bits(Flags flags) {
#if RS_VECTOR_BYTES == 32
    return RS_BUILTIN(movmsk, 256)(Vector(flags));
#elif defined(__SSE2__)
    return RS_BUILTIN(movmsk, )(Vector(flags));
#else
    unsigned bits = 0;
    for (int lane = 0; lane < WIDTH; ++lane) bits |= unsigned(flags[lane]) & (1u << lane);
    return bits;
#endif
}
RS_INLINE Vector blend(Flags flags, Vector a, Vector b) {
#if RS_VECTOR_BYTES == 32
    return RS_BUILTIN(blendv, 256)(b, a, Vector(flags));
#else
    return Vector((Flags(a) & flags) | (Flags(b) & ~flags));
#endif
}

#endif

RS_INLINE Vector fused(Vector a, Vector b, Vector c) {
#if defined(__clang__) && __clang_major__ >= 17 && (defined(__FMA__) || defined(__aarch64__))
    return __builtin_elementwise_fma(a, b, c);
#elif RS_AVX512
    return RS_BUILTIN(vfmadd, 512_mask)(a, b, c, -1, 4);
#elif RS_VECTOR_BYTES == 32 && defined(__FMA__)
    return RS_BUILTIN(vfmadd, 256)(a, b, c);
#elif defined(__aarch64__)
    asm("fmla " RS_NEON("%0") RS_NEON(", %1") RS_NEON(", %2") : "+w"(c) : "w"(a), "w"(b));
    return c;
#else
    return a * b + c;
#endif
}

// Both give `b` when either is NaN.
RS_INLINE Vector lesser(Vector a, Vector b) {
#if RS_AVX512 && !defined(__clang__)
    a = RS_BUILTIN(min, 512_mask)(a, b, a, -1, 4);
#elif RS_VECTOR_BYTES == 32
    a = RS_BUILTIN(min, 256)(a, b);
#elif defined(__AVX__)
    asm(RS_X86("vmin") "%2, %1, %0" : "=v"(a) : "v"(a), "v"(b));
#elif defined(__SSE2__)
    asm(RS_X86("min") "%1, %0" : "+x"(a) : "x"(b));
#else
    a = blend(less(a, b), a, b);
#endif
    return a;
}

RS_INLINE Vector greater(Vector a, Vector b) {
#if RS_AVX512 && !defined(__clang__)
    a = RS_BUILTIN(max, 512_mask)(a, b, a, -1, 4);
#elif RS_VECTOR_BYTES == 32
    a = RS_BUILTIN(max, 256)(a, b);
#elif defined(__AVX__)
    asm(RS_X86("vmax") "%2, %1, %0" : "=v"(a) : "v"(a), "v"(b));
#elif defined(__SSE2__)
    asm(RS_X86("max") "%1, %0" : "+x"(a) : "x"(b));
#else
    a = blend(less(b, a), a, b);
#endif
    return a;
}

RS_INLINE Vector square_root(Vector x) {
#if defined(__AVX__)
    asm(RS_X86("vsqrt") "%1, %0" : "=v"(x) : "v"(x));
#elif defined(__SSE2__)
    asm(RS_X86("sqrt") "%1, %0" : "=x"(x) : "x"(x));
#elif defined(__aarch64__)
    asm("fsqrt " RS_NEON("%0") RS_NEON(", %1") : "=w"(x) : "w"(x));
#else
    for (int lane = 0; lane < WIDTH; ++lane)
        x[lane] = RS_BY_PRECISION(__builtin_sqrt, __builtin_sqrtf)(x[lane]);
#endif
    return x;
}

RS_INLINE Vector round_down(Vector x) {
#if RS_AVX512
    asm(RS_X86("vrndscale") "$9, %1, %0" : "=v"(x) : "v"(x));
#elif defined(__AVX__)
    asm(RS_X86("vround") "$9, %1, %0" : "=x"(x) : "x"(x));
#elif defined(__aarch64__)
    asm("frintm " RS_NEON("%0") RS_NEON(", %1") : "=w"(x) : "w"(x));
#else
    const Vector nearest = times_sign((magnitude(x) + WHOLE) - WHOLE, x);
    x = blend(less(magnitude(x), broadcast(WHOLE)), blend(less(x, nearest), nearest - 1, nearest), x);
#endif
    return x;
}

#if RS_AVX512

// x * 2^floor(n)
RS_INLINE Vector scaled(Vector x, Vector n) { return RS_BUILTIN(scalef, 512_mask)(x, n, x, -1, 4); }

// floor(log2 |x|)
RS_INLINE Vector exponent_of(Vector x) { return RS_BUILTIN(getexp, 512_mask)(x, x, -1, 4); }

// x scaled by a power of two into [0.75, 1.5); 1 for zero and infinity, NaN below zero.
RS_INLINE Vector mantissa_of(Vector x) { return RS_BUILTIN(getmant, 512_mask)(x, 15, x, -1, 4); }

// The entries that the lowest four bits of each lane name.
RS_INLINE Vector entries(const Scalar (&table)[16], Vector index) {
    const Vector* rows = reinterpret_cast<const Vector*>(table);
#if !defined(__clang__)
    index = __builtin_shuffle(rows[0], RS_BY_PRECISION(rows[1], rows[0]), Words(index));
#elif RS_PRECISION == 64
    asm("vpermi2pd %2, %1, %0" : "+v"(index) : "v"(rows[0]), "v"(rows[1]));
#else
    asm("vpermps %2, %1, %0" : "=v"(index) : "v"(index), "v"(rows[0]));
#endif
    return index;
}

// Lanes that are not flagged touch no memory.
RS_INLINE Vector load_some(const Scalar* from, Flags flags, Vector others) {
    return RS_BUILTIN(loadu, 512_mask)(from, others, flags);
}
RS_INLINE void store_some(Scalar* to, Flags flags, Vector x) {
    RS_BUILTIN(storeu, 512_mask)(to, x, flags);
}

#else

#if RS_VECTOR_BYTES == 32
RS_INLINE Vector load_some(const Scalar* from, Flags flags, Vector others) {
    typedef RS_BY_PRECISION(long long, int) Chosen __attribute__((vector_size(32)));
    return blend(flags, RS_BUILTIN(maskload, 256)(reinterpret_cast<const Vector*>(from), Chosen(flags)), others);
}
#endif

// x * 2^n for whole n up to twice the largest exponent. Two factors reach both ends of the range.
RS_INLINE Vector scaled(Vector x, Vector n) {
    const Words sum = Words(n + (ROUNDER + 2 * EXPONENT_BIAS)), half = sum >> 1;
    return x * Vector(half << FRACTION_BITS) * Vector((sum - half) << FRACTION_BITS);
}

#endif

// While one exists, this thread takes subnormal numbers for zero. A dying population would otherwise
// slow its whole vector a hundredfold.
class FlushToZero {
#if defined(__SSE2__)
    unsigned saved;
    static RS_INLINE void write(unsigned mode) { asm volatile("ldmxcsr %0" : : "m"(mode) : "memory"); }

public:
    RS_INLINE FlushToZero() {
        asm volatile("stmxcsr %0" : "=m"(saved));
        write(saved | 0x8040);
    }
    RS_INLINE ~FlushToZero() { write(saved); }
#elif defined(__aarch64__)
    unsigned long long saved;
    static RS_INLINE void write(unsigned long long mode) {
        asm volatile("msr fpcr, %0" : : "r"(mode) : "memory");
    }

public:
    RS_INLINE FlushToZero() {
        asm volatile("mrs %0, fpcr" : "=r"(saved));
        write(saved | 1u << 24);
    }
    RS_INLINE ~FlushToZero() { write(saved); }
#endif
};

}  // namespace detail
}  // namespace rs
