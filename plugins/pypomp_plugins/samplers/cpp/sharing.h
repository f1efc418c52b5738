// Sharing numbered pieces of work with XLA's idle threads.
#pragma once

#include <atomic>
#include <cfenv>
#include <memory>
#include <thread>

#include "xla/ffi/api/ffi.h"

namespace pypomp {

// Calls work(piece, is_first_on_this_thread) for each piece. The caller takes pieces too, and
// waits only for those that another thread has begun, so a busy pool can't hold it up.
template <class Work>
void share(xla::ffi::ThreadPool& pool, int64_t threads, int64_t pieces, const Work& work) {
  if (threads < 2 || pieces < 2) {
    for (int64_t piece = 0; piece < pieces; ++piece) work(piece, piece == 0);
    return;
  }
  struct Progress {
    std::atomic<int64_t> begun{0}, done{0};
  };
  const auto progress = std::make_shared<Progress>();
  const auto take = [progress, pieces, &work] {
    int64_t taken = 0;
    for (int64_t piece; (piece = progress->begun++) < pieces;) work(piece, taken++ == 0);
    progress->done += taken;
  };
  std::fenv_t callers;  // it says what becomes of subnormal numbers
  std::fegetenv(&callers);
  for (int64_t helper = 1; helper < std::min(threads, pieces); ++helper)
    pool.Schedule([take, callers] {
      std::fenv_t own;
      std::fegetenv(&own), std::fesetenv(&callers);
      take();
      std::fesetenv(&own);
    });
  take();
  while (progress->done < pieces) std::this_thread::yield();
}

}  // namespace pypomp
