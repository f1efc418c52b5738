// G. Marsaglia and W. W. Tsang (2000), "A simple method for generating gamma
// variables", ACM Trans. Math. Softw. 26, 363-372.
#pragma once

#include "attempt.h"

namespace {

// The candidate for a normal draw x. A shape under 1 is raised by 1, and the draw scaled down.
struct GammaCandidate {
  Real d, w, root;

  POMP_INLINE GammaCandidate(Real x, Real d, Real scale) : d(d), w(x * scale), root(1.0 + w) {}
  POMP_INLINE Real value() const { return d * root * root * root; }

  // The chance of acceptance is at least 1 - 3/4 d w^4 / min(1, 1 + w).
  POMP_INLINE Mask squeezes(Real u) const {
    const Real ww = w * w;
    return lt(0.75 * d * ww * ww, (1.0 - u) * select(lt(w, 0.0), root, splat(1.0)));
  }
};

POMP_INLINE Real gamma_offset(Real shape) {
  return select(is_rate(shape), select(lt(shape, 1.0), shape + 1.0, shape), splat(1.0)) - 1.0 / 3;
}

POMP_INLINE Real gamma_scale(Real d) { return (1.0 / 3) / sqrt(d); }

// From slots 0 to 2.
POMP_INLINE Attempt gamma_attempt(Word stream, Real shape, Real) {
  const Real x = normal(stream), u = uniform(stream, 2), d = gamma_offset(shape);
  const GammaCandidate c(x, d, gamma_scale(d));
  const Mask squeezed = c.squeezes(u);
  if (!any(~squeezed)) return {c.value(), squeezed};
  // d (1 - v + log v) with v = (1 + w)^3, expanded so that a large d loses nothing.
  const Real bound = 0.5 * x * x + d * (3.0 * (log1p(c.w) - c.w) - c.w * c.w * (3.0 + c.w));
  return {c.value(), squeezed | (lt(0.0, c.root) & lt(log(u), bound))};
}

POMP_INLINE Mask is_plain_shape(Real shape) { return le(1.0, shape) & lt(shape, kInf); }

// The draw, from an accepted `value` and the `boost` that scales it down if the shape is under 1.
POMP_INLINE Real for_any_shape(Real value, Real boost, Real shape) {
  const Real otherwise = select(lt(0.0, shape), shape, splat(kNaN));
  return select(is_rate(shape), select(lt(shape, 1.0), value * boost, value), otherwise);
}

}  // namespace
