// The lane type for CPUs. cuda/lanes.cuh offers the same names, and describes them.
#pragma once
#include "real.cuh"
#include "exponentials.cuh"
#include "trigonometry.cuh"
#include "points.cuh"
#include "lane_table.cuh"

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
#define RS_TABLE static const

namespace rs {
constexpr int SPAN = 1024;  // columns are moved row by row within a span, so that memory is read in order
}
#define RS_FOR_ITEMS(item, count) for (int item = 0; item < count; ++item)
#define RS_FOR_SPANS(first, length, count)                \
    for (int first = 0; first < count; first += rs::SPAN) \
        if (const int length = count - first < rs::SPAN ? count - first : rs::SPAN; true)
