// Counter-based uniforms. A lane's draws depend on its key alone, never on its
// neighbours, the block or the vector width. portable.py makes the same uniforms.
#pragma once

#include "elementary.h"

namespace {

constexpr uint64_t kGolden = 0x9E3779B97F4A7C15;
constexpr uint64_t kSlot = 0xD1342543DE82EF95;      // from one uniform to the next
constexpr uint64_t kAttempt = 4 * kSlot;            // an attempt owns four uniforms
constexpr uint64_t kCategory = 0xA0761D6478BD642F;  // from one exit to the next

POMP_INLINE Word open_stream(Word key) { return key * kGolden; }

// SplitMix64's finaliser (Steele, Lea and Flood 2014).
POMP_INLINE Word mix(Word z) {
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
  return z ^ (z >> 31);
}

POMP_INLINE Word hash(Word stream, int slot) { return mix(stream + (slot + 1) * kSlot); }

// In (0, 1), on a grid of 2^-52.
POMP_INLINE Real unit(Word z) { return as_real((z >> 12) | 0x3FF0000000000000) - (1.0 - 0x1p-53); }

POMP_INLINE Real uniform(Word stream, int slot) { return unit(hash(stream, slot)); }

// Box and Muller (1958), from slots 0 and 1.
POMP_INLINE Real normal(Word stream) {
  return sqrt(-2.0 * log(uniform(stream, 0))) * sin(kPi * (uniform(stream, 1) - 0.5));
}

}  // namespace
