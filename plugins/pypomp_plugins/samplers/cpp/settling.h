// The attempts of screen.h on a block of lanes, until each lane is settled or in doubt.
#pragma once

#include "screen.h"

namespace {

// Settles the lanes of one block.
template <bool kBinomial>
class Screen {
 public:
  Attempts first;  // of every lane
  Lanes doubtful;

  POMP_INLINE void run(const uint64_t* streams, uint64_t offset, int size) {
    Lanes small, large;
    for (int i = 0; i < size; i += kSingles) {
      const Single mean = load<Single>(first.mean + i);
      const Int is_small = mean < float(kInversionBelow);
      store(first.made + i, Single{});
      if (const uint64_t bits = lanes_of(~is_small)) large.add<kSingles>(i, bits);
      if (!lanes_of(is_small)) continue;
      // P(0) >= 1 - mean, which settles most rare events at once.
      const Single u = leading_uniform(load_halves<1>(first.hash + i));
      small.add<kSingles>(i, lanes_of(is_small & (1.0f - kSearchError < u + mean)));
    }
    small.cut(size), large.cut(size);
    settle<true>(small, streams, offset, size);
    settle<false>(large, streams, offset, size);
  }

 private:
  template <bool kSmall>
  POMP_INLINE void settle(Lanes& lanes, const uint64_t* streams, uint64_t offset, int size) {
    int number = 0;  // of the attempt
    if (3 * lanes.size > 2 * size) {  // so many that gathering them would cost more than it saves
      attempt<kSmall>(first, size, lanes, unsure_);
      for (int i = 0; i < unsure_.size; ++i) doubtful.at[doubtful.size++] = unsure_.at[i];
      ++number;
    }
    for (; lanes.size; ++number) {
      gather(lanes, number ? streams : first.hash);
      for (int i = 0; number && i < lanes.size; i += kWidth)
        store(later_.hash + i, hash(load<Word>(later_.hash + i) + (offset + number * kAttempt), 0));
      attempt<kSmall>(later_, lanes.size, again_, unsure_);
      for (int i = 0; i < lanes.size; ++i) first.made[lanes.at[i]] = later_.made[i];
      for (int i = 0; i < unsure_.size; ++i) doubtful.at[doubtful.size++] = lanes.at[unsure_.at[i]];
      for (int i = 0; i < again_.size; ++i) lanes.at[i] = lanes.at[again_.at[i]];
      lanes.size = again_.size;
    }
  }

  POMP_INLINE void gather(const Lanes& lanes, const uint64_t* words) {
    const int size = lanes.size;
    later_.pad(size);
    for (int i = 0; i < size; ++i) {
      const int lane = lanes.at[i];
      later_.hash[i] = words[lane];
      later_.mean[i] = first.mean[lane], later_.fraction[i] = first.fraction[lane];
      if (kBinomial) later_.p[i] = first.p[lane];
    }
  }

  // Makes an attempt in each lane whose mean is small, or in each whose mean is not.
  template <bool kSmall>
  static __attribute__((noinline)) void attempt(Attempts& all, int size, Lanes& again, Lanes& unsure) {
    again.size = unsure.size = 0;
    for (int i = 0; i < size; i += kSingles) {
      const Int is_small = load<Single>(all.mean + i) < float(kInversionBelow);
      const Int wanted = kSmall ? is_small : ~is_small;
      const Verdict verdict =
          kSmall ? screen_search<kBinomial>(all, i, wanted) : screen_rejection<kBinomial>(all, i);
      store(all.made + i, select(wanted, verdict.made, load<Single>(all.made + i)));
      if (!kSmall) again.add<kSingles>(i, lanes_of(wanted & verdict.rejected));
      if (const uint64_t bits = lanes_of(wanted & ~(verdict.accepted | verdict.rejected)))
        unsure.add<kSingles>(i, bits);
    }
    again.cut(size), unsure.cut(size);
  }

  Attempts later_;
  Lanes again_, unsure_;
};

}  // namespace
