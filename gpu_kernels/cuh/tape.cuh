// For a model too large to compile as straight code. A tape is a series of runs of like operations: the
// kind, the number of operands that follow, and those operands, which are mostly slots of `t`.
#define RS_PLAY(tape, slots) \
  Real t[slots];             \
  for (const int *at = tape, *end; at[0] >= 0; at = end) switch (end = at + 2 + at[1], at[0])

#define RS_RUN(kind, width, ...)                      \
  case kind:                                          \
    for (at += 2; at < end; at += width) __VA_ARGS__; \
    break;

// Loops over so many rows must stay loops.
#undef RS_UNROLL
#if RS_CUDA
#define RS_UNROLL _Pragma("unroll 1")
#else
#define RS_UNROLL _Pragma("GCC unroll 1")
#endif
