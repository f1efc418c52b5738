// Rejection sampling without idle lanes. A first pass over a block settles most lanes and lists
// the others, and each later pass sees only what is left.
#pragma once

#include "attempt.h"

namespace {

constexpr int kBlock = pypomp::kLongestCall;
constexpr int kRoom = kBlock + 64;  // with the lanes that fill the last vector

// For each byte, the places of the bits that are set.
struct Places {
  alignas(16) uint16_t of[256][8] = {};
  uint8_t count[256] = {};

  constexpr Places() {
    for (int byte = 0; byte < 256; ++byte)
      for (int bit = 0; bit < 8; ++bit)
        if (byte >> bit & 1) of[byte][count[byte]++] = bit;
  }
};
constexpr Places kPlaces;

// Some of the lanes of a block, in the order in which they were added.
struct Lanes {
  int size = 0;
  uint16_t at[kRoom];

  // Adds first + i for each of the `kBits` bits i that is set.
  template <int kBits>
  POMP_INLINE void add(int first, uint64_t bits) {
    typedef uint16_t Eight __attribute__((vector_size(16)));
    int n = size;
#pragma GCC unroll 8
    for (int i = 0; i < kBits; i += 8) {
      const uint8_t byte = bits >> i;
      Eight places;
      std::memcpy(&places, kPlaces.of[byte], sizeof places);
      places += uint16_t(first + i);
      std::memcpy(at + n, &places, sizeof places);
      n += kPlaces.count[byte];
    }
    size = n;
  }

  // Forgets the lanes at the end that only filled a vector.
  POMP_INLINE void cut(int end) {
    while (size && at[size - 1] >= end) --size;
  }
};

// For each listed lane, calls attempt(stream, a, b) with fresh uniforms until it accepts, and then
// keep(lane, value). The lanes of a vector wait for the slowest, so this is for short lists.
template <class Method, class Keep>
POMP_INLINE void until_accepted(const Lanes& lanes, const uint64_t* streams, Argument first,
                                Argument second, Method attempt, Keep keep) {
  for (int i = 0; i < lanes.size; i += kWidth) {
    const int count = lanes.size - i < kWidth ? lanes.size - i : kWidth;
    uint64_t words[kWidth];
    double firsts[kWidth], seconds[kWidth];
    for (int j = 0; j < kWidth; ++j) {
      const int lane = lanes.at[i + (j < count ? j : 0)];
      words[j] = streams[lane], firsts[j] = first.of(lane), seconds[j] = second.of(lane);
    }
    Word stream = load<Word>(words);
    const Real a = load<Real>(firsts), b = load<Real>(seconds);
    Attempt kept = {};
    for (; any(~kept.accepted); stream = stream + kAttempt) {
      const Attempt made = attempt(stream, a, b);
      kept = {select(kept.accepted, kept.value, made.value), kept.accepted | made.accepted};
    }
    double values[kWidth];
    store(values, kept.value);
    for (int j = 0; j < count; ++j) keep(lanes.at[i + j], values[j]);
  }
}

}  // namespace
