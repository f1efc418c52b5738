// What a translated tape calls: the exact samplers, for one particle on one thread.
//
// The methods and the uniforms are those of ../cpp, where the sources are cited, so a seed gives
// the same draws on a GPU as on a CPU.

typedef unsigned long long Word;
typedef long long Signed;

#define INLINE static __device__ __forceinline__
#define CALLED static __device__ __noinline__

INLINE double real(Word w) { return __longlong_as_double(Signed(w)); }
INLINE Word word(double x) { return Word(__double_as_longlong(x)); }

#define NOT_A_NUMBER real(0x7FF8000000000000)
#define ENDLESS real(0x7FF0000000000000)

// ---- Operations of a tape that take more than one expression.

INLINE Word load(const Word* table, Word size, Word place) {
  if (place >= size) __trap();
  return table[place];
}

INLINE Word to_signed(double x) {
  if (x != x) return 0;
  return x >= 0x1p63 ? ~Word(0) >> 1 : x <= -0x1p63 ? Word(1) << 63 : Word(Signed(x));
}

INLINE Word signed_quotient(Word p, Word q) {
  return q == 0 ? ~Word(0) : q == ~Word(0) ? 0 - p : Word(Signed(p) / Signed(q));
}

// CUDA's pow may miss a whole power of a whole number by a unit in the last place.
INLINE double power(double x, double y) {
  if (y == 1) return x;
  const double made = pow(x, y);
  return y > 0 && y == rint(y) && x == rint(x) ? rint(made) : made;
}

INLINE Word mix(Word z) {
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
  return z ^ (z >> 31);
}

INLINE Word threefry(Word key, Word counter) {
  const int turns[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const unsigned keys[3] = {unsigned(key >> 32), unsigned(key), unsigned(key >> 32 ^ key) ^ 0x1BD11BDA};
  unsigned x = unsigned(counter >> 32) + keys[0], y = unsigned(counter) + keys[1];
#pragma unroll
  for (int i = 0; i < 5; ++i) {
#pragma unroll
    for (int j = 0; j < 4; ++j) {
      x += y;
      y = (y << turns[i % 2][j] | y >> (32 - turns[i % 2][j])) ^ x;
    }
    x += keys[(i + 1) % 3];
    y += keys[(i + 2) % 3] + (i + 1);
  }
  return Word(x) << 32 | y;
}

// ---- Uniform and continuous draws.

constexpr Word kGolden = 0x9E3779B97F4A7C15;
constexpr Word kSlot = 0xD1342543DE82EF95;      // from one uniform to the next
constexpr Word kAttempt = 4 * kSlot;            // an attempt owns four uniforms
constexpr Word kCategory = 0xA0761D6478BD642F;  // from one exit to the next

INLINE double uniform(Word stream, int slot) {
  return real(mix(stream + (slot + 1) * kSlot) >> 12 | 0x3FF0000000000000) - (1.0 - 0x1p-53);
}

INLINE bool is_rate(double x) { return x >= 0 && x < ENDLESS; }

CALLED double normal(Word stream) {
  return sqrt(-2.0 * log(uniform(stream, 0))) * sinpi(uniform(stream, 1) - 0.5);
}

CALLED double gamma(Word first, double shape) {
  if (!is_rate(shape)) return shape > 0 ? shape : NOT_A_NUMBER;
  const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3;
  double root;
  for (Word stream = first;; stream += kAttempt) {
    const double x = normal(stream), u = uniform(stream, 2), xx = x * x, w = x / (3.0 * sqrt(d));
    root = 1.0 + w;
    if (root <= 0) continue;
    if (u < 1.0 - 0.0331 * xx * xx) break;
    if (log(u) < 0.5 * xx + d * (3.0 * (log1p(w) - w) - w * w * (3.0 + w))) break;
  }
  const double value = d * root * root * root;
  return shape < 1 ? value * exp(log(uniform(first, 3)) / fabs(shape)) : value;
}

// ---- Counts.

constexpr double kInversionBelow = 10;
constexpr int kLongestSearch = 96;

struct Reciprocals {
  double of[kLongestSearch] = {};
  __device__ constexpr Reciprocals() {
    for (int i = 0; i < kLongestSearch; ++i) of[i] = 1.0 / (i + 1);
  }
};
__constant__ Reciprocals kReciprocals = Reciprocals();

// Sequential search from P(0), where P(k + 1) = P(k) * (top - k * slope) * odds / (k + 1).
INLINE double invert(Word stream, double zero, double top, double slope, double odds) {
  for (;; stream += kAttempt) {
    const double u = uniform(stream, 0);
    double mass = zero, cumulative = zero, factor = top;
    int k = 0;
    for (; cumulative < u && k < kLongestSearch; ++k, factor -= slope) {
      mass *= factor * (odds * kReciprocals.of[k]);
      cumulative += mass;
    }
    if (cumulative >= u) return k;
  }
}

// log k! - [log sqrt(2 pi) + (k + 1/2) log(k + 1) - (k + 1)], for a count k.
__constant__ double kSmallTails[10] = {
    0.08106146679532726, 0.0413406959554093, 0.02767792568499834, 0.020790672103765093,
    0.016644691189821193, 0.013876128823070748, 0.01189670994589177, 0.010411265261972096,
    0.009255462182712733, 0.00833056343336287,
};

INLINE double stirling_tail(double k) {
  if (k < 10) return kSmallTails[int(k)];
  const double r = 1.0 / (k + 1.0), rr = r * r;
  return r * (1.0 / 12 - rr * (1.0 / 360 - rr * (1.0 / 1260 - rr * (1.0 / 1680 -
         rr * (1.0 / 1188 - rr * (691.0 / 360360))))));
}

// stirling_tail(x - 1) to within 1e-6, for x >= 4.
INLINE float rough_tail(float x) {
  const float r = __fdividef(1, x);
  return r * (1.f / 12 - r * r * (1.f / 360));
}

// Hörmann's candidate. v over the transformation's derivative is numerator() / denominator().
struct Candidate {
  double a, b, margin, v, k;

  __device__ Candidate(Word stream, double a, double b, double centre) : a(a), b(b) {
    const double u = uniform(stream, 0) - 0.5;
    v = uniform(stream, 1);
    margin = 0.5 - fabs(u);
    k = floor((2.0 * a / margin + b) * u + centre);
  }
  __device__ double numerator() const { return v * margin * margin; }
  __device__ double denominator() const { return a + b * margin * margin; }
};

CALLED bool under_binomial(double k, double n, double p, double height) {
  const double mode = floor((n + 1.0) * p), d = k - mode;
  return log(height) <= d * log(p * (n - k + 1.0) / ((1.0 - p) * (k + 1.0))) -
                            (mode + 0.5) * log1p(d / (mode + 1.0)) -
                            (n - mode + 0.5) * log1p(-d / (n - mode + 1.0)) +
                            (stirling_tail(mode) - stirling_tail(k)) +
                            (stirling_tail(n - mode) - stirling_tail(n - k));
}

// The same test in single precision settles all but the closest calls, and far sooner. Its
// rounding stays under a quarter of the margin, so the answer is always that of `under_binomial`.
INLINE bool is_under_binomial(double k, double n, double p, double numerator, double denominator) {
#ifndef PLAIN
  const double mode = floor((n + 1.0) * p);
  const float d = k - mode, drawn = k + 1.0, left = n - k + 1.0;
  const float likeliest = mode + 1.0, rest = n - mode + 1.0;
  const float x = float(p * (n + 2.0) - (k + 1.0)) / (float(1.0 - p) * drawn);
  const float y = d / likeliest, z = -d / rest;
  if (n < 1e9 && fminf(drawn, left) >= 4 && fminf(x, fminf(y, z)) > -0.75f) {
    const float a = d * log1pf(x), b = (likeliest - 0.5f) * log1pf(y), c = (rest - 0.5f) * log1pf(z);
    const float height = logf(float(numerator) / float(denominator));
    const float gap = a - b - c - height +
                      (rough_tail(likeliest) - rough_tail(drawn) + rough_tail(rest) - rough_tail(left));
    if (fabsf(gap) > 1e-5f * (1 + fabsf(a) + fabsf(b) + fabsf(c) + fabsf(height))) return gap > 0;
  }
#endif
  return under_binomial(k, n, p, numerator / denominator);
}

// For p <= 1/2.
INLINE double rarer_outcomes(Word stream, double n, double p) {
  const double mean = n * p;
  if (mean < kInversionBelow) {
    if (uniform(stream, 0) <= 1.0 - mean) return 0;
    return invert(stream, exp(n * log1p(-p)), n, 1.0, p / (1.0 - p));
  }
  const double sd = sqrt(mean * (1.0 - p)), b = 1.15 + 2.53 * sd;
  for (;; stream += kAttempt) {
    const Candidate c(stream, -0.0873 + 0.0248 * b + 0.01 * p, b, mean + 0.5);
    if (0.07 <= c.margin && 4.2 <= (0.92 - c.v) * b) return c.k;
    if (c.k < 0 || c.k > n) continue;
    const double hat = (2.83 * b + 5.1) * sd;
    if (is_under_binomial(c.k, n, p, c.numerator() * hat, c.denominator() * b)) return c.k;
  }
}

CALLED double binomial(Word stream, double n, double p) {
  if (!(is_rate(n) && n == floor(n) && 0 <= p && p <= 1)) return NOT_A_NUMBER;
  const double rarer = rarer_outcomes(stream, n, p > 0.5 ? 1.0 - p : p);
  return p > 0.5 ? n - rarer : rarer;
}

CALLED bool under_poisson(double k, double mean, double height) {
  const double d = k + 1.0 - mean;
  return log(height * sqrt(6.283185307179586 * (k + 1.0))) <= d - k * log1p(d / mean) - stirling_tail(k);
}

CALLED double poisson(Word stream, double mean) {
  if (!is_rate(mean)) return NOT_A_NUMBER;
  if (mean < kInversionBelow) {
    if (uniform(stream, 0) <= 1.0 - mean) return 0;
    return invert(stream, exp(-mean), 1.0, 0.0, mean);
  }
  const double b = 0.931 + 2.53 * sqrt(mean);
  for (;; stream += kAttempt) {
    const Candidate c(stream, -0.059 + 0.02483 * b, b, mean + 0.445);
    if (0.07 <= c.margin && 3.6224 <= (0.9277 - c.v) * (b - 2.0)) return c.k;
    if (c.k < 0) continue;
    const double height = c.numerator() * (1.1239 + 1.1328 / (b - 3.4)) / c.denominator();
    if (under_poisson(c.k, mean, height)) return c.k;
  }
}

// The number who leave, then who takes each exit. Each exit's rate is replaced by its count.
template <int kExits>
INLINE void eulermultinom(Word stream, double size, double dt, double (&exits)[kExits]) {
  bool valid = is_rate(dt);
  double total = 0;
#pragma unroll
  for (int k = kExits - 1; k >= 0; --k) {
    valid = valid && is_rate(exits[k]);
    total += exits[k];
    if (k < kExits - 1) exits[k] = total > 0 ? exits[k] / total : 0;
  }
  double left = binomial(stream, size, valid && is_rate(total) ? -expm1(-total * dt) : NOT_A_NUMBER);
#pragma unroll
  for (int k = 0; k < kExits - 1; ++k) {
    exits[k] = binomial(stream + (k + 1) * kCategory, left, exits[k]);
    left -= exits[k];
  }
  exits[kExits - 1] = left;
}
