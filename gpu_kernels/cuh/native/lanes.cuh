// The lane type for CPUs. cuda/lanes.cuh offers the same names, and describes them.
#pragma once
#include "real.cuh"
#include "exponentials.cuh"
#include "trigonometry.cuh"
#include "points.cuh"

#define RS_OUTLINE __attribute__((noinline))

#ifdef __clang__
#define RS_UNROLL _Pragma("unroll")
#else
#define RS_UNROLL _Pragma("GCC unroll 64")
#endif

#ifdef _WIN32
#define RS_KERNEL extern "C" __declspec(dllexport)
#else
#define RS_KERNEL extern "C" __attribute__((visibility("default")))
#endif

#define RS_FOR_POINTS(points, count)                               \
    if ([[maybe_unused]] rs::detail::FlushToZero flushing; true)   \
        for (rs::Points points(count); points.remain(); points.advance())
