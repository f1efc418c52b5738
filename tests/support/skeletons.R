# Rscript skeletons.R FOLDER writes skeletons.json, of which tests/support/r has a copy from
# R 4.2.2 with pomp 6.4, and objectives.rda. The tests build the same models in Python.
suppressMessages(library(pomp))
folder <- commandArgs(TRUE)[1]
tight <- list(rtol = 1e-12, atol = 1e-12, hmax = 0.01, maxsteps = 1e6)
outbreak <- pomp(
  data.frame(day = c(1:6, 6, 8, 11, 15), y = c(3, 9, 21, 44, NA, 61, 0, 99, 70, 31)),
  times = "day", t0 = 0, accumvars = "C", statenames = c("S", "I", "C"),
  covar = covariate_table(day = c(0, 2.5, 7, 15), warmth = c(1, 1.3, 0.8, 1), times = "day"),
  params = c(beta = 1.2, gamma = 0.4, rho = 0.5, tau = 4.3, seeds = 5),
  paramnames = c("beta", "gamma", "rho", "tau", "seeds"),
  partrans = parameter_trans(log = c("beta", "seeds"), logit = "rho"),
  rinit = Csnippet("S = 1000 - seeds; I = seeds; C = 7;"),
  skeleton = vectorfield(Csnippet("
    double rate = beta * warmth * S * I / (1000 + C);
    if (t > tau) rate *= 0.6;
    DS = -rate; DI = rate - gamma * I; DC = rate;")),
  dmeasure = Csnippet("lik = ISNA(y) ? 0 : dpois(y, rho * C + 0.1, 1); if (!give_log) lik = exp(lik);"))
fit <- traj_objfun(outbreak, est = c("beta", "rho", "tau", "seeds"), ode_control = tight, fail.value = 1e9)
clocked <- pomp(
  data = NULL, times = c(0, 0.3, 0.7, 1.5, 1.5, 3.2, 3.4, 4.2), t0 = 0, accumvars = "C",
  covar = covariate_table(at = c(0, 1, 5), z = c(2, -1, 3), times = "at"),
  params = c(r = 0.9, X_0 = 1, C_0 = 4), paramnames = "r", statenames = c("X", "C"),
  skeleton = map(Csnippet("DX = r * X + t * z; DC = C + X;"), delta.t = 0.5))
# Its noise is Lehmer's generator in exact arithmetic, so Python simulates the very same series.
noisy <- simulate(
  times = 1:40, t0 = 0, params = c(a = 0.6, X_0 = 0, U_0 = 12345), obsnames = c("u", "v"),
  paramnames = "a", statenames = c("X", "U"),
  rprocess = discrete_time(Csnippet("
    U = fmod(16807 * U, 2147483647); X = a * X + sin(t) / 4 + U / 2147483647;")),
  rmeasure = Csnippet("u = X; v = X * X + fmod(U, 1000) / 500;"))
nlf <- function(...) nlf_objfun(noisy, est = "a", lags = c(1, 3), ti = 50, tf = 1500, ...)
forecasts <- list(
  plain = nlf(), wide = nlf(nrbf = 6), tensor = nlf(period = 6.3),
  intercept = nlf(period = 6.3, tensor = FALSE), shares = nlf(transform.data = function(y) y / (1 + sum(y))))
expected <- list(
  outbreak = trajectory(outbreak, format = "array", ode_control = tight)[, 1, ],
  clocked = trajectory(clocked, format = "array")[, 1, ],
  traj_objfun = fit(c(0.3, -0.2, 5.5, 1)), nlf = lapply(forecasts, function(f) f(0.5)))
numbers <- function(x) if (is.list(x)) {
  paste0("{\n", paste0('"', names(x), '": ', sapply(x, numbers), collapse = ",\n"), "\n}")
} else paste0("[", toString(sprintf("%.13g", x)), "]")
writeLines(numbers(expected), file.path(folder, "skeletons.json"))

wild <- pomp(noisy, rmeasure = Csnippet("u = rnorm(X, 1); v = rnorm(0, 1);"), statenames = "X")
probed <- probe(wild, nsim = 20, seed = 1, probes = list(probe_mean("u"), probe_acf("v", lags = 1:2)))
spectra <- spect(wild, nsim = 20, seed = 1, kernel.width = 3, detrend = "linear")
rooted <- spect(wild, vars = "u", nsim = 5, kernel.width = 3, transform.data = abs)
objectives <- list(
  fit = fit, intercept = forecasts$intercept, shares = forecasts$shares,
  probes = probe_objfun(probed, est = "a"), spectra = spect_objfun(spectra, est = "a", seed = 7))
reprobed <- probe(objectives$probes)
save(probed, reprobed, spectra, rooted, objectives, file = file.path(folder, "objectives.rda"))
