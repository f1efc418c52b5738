"""The models for pypomp: its own measles and dacca, and the rest as it advises for a CPU.

That is a `vectorized` step, with one call of the generator and its approximate samplers.
Each maker gives `Pomp`'s components, the parameters, and pypomp's names where they differ.
"""

import importlib
import math

import jax
import jax.numpy as jnp
import pypomp
from jax.scipy.special import expit, gammaln, logit, xlogy
from jax.scipy.stats import norm
from pypomp.models.measles import _samplers as fast
from pypomp.models.measles import model_001
from pypomp.random import fast_nbinomial


def measles(plain):
    """Model 001, which has alpha and mu. It defines R0 in another way, so R0 is converted."""
    params, own = plain["params"], model_001
    leaving = (params["gamma"] + params["mu"]) * plain["delta_t"]
    parts = {name: getattr(own, name) for name in ("rinit", "rproc", "dmeas", "rmeas")}
    parts |= {"statenames": own.statenames, "accumvars": own.accumvars}
    parts["par_trans"] = pypomp.ParTrans(own.to_est, own.from_est)
    return parts, params | {"R0": params["R0"] * leaving / -math.expm1(-leaving)}, {}


def dacca(plain):
    own = importlib.import_module("pypomp.models.dacca")
    parts = {name: getattr(own, f"_{name}") for name in ("rinit", "rproc", "dmeas", "rmeas")}
    parts |= {"statenames": own.statenames, "accumvars": own.accumvars}
    parts["par_trans"] = pypomp.ParTrans(own._to_est, own._from_est)
    renamed = {"eps": "epsilon", "deltaI": "m", "clin": "c", "sd_beta": "sigma"}
    for ours, theirs in {"logbeta": "bs", "logomega": "omegas", "seas_": "seas"}.items():
        renamed |= {f"{ours}{k}": f"{theirs}{k}" for k in range(1, 7)}
    return parts, plain["params"], renamed | {"cholera.deaths": "deaths"}


def _written(plain, rinit, rproc, dmeas, rmeas):
    def scaled(by_log, by_logit):
        scales = dict.fromkeys(plain["log"], by_log) | dict.fromkeys(plain["logit"], by_logit)
        return lambda theta: theta | {name: f(theta[name]) for name, f in scales.items()}

    parts = {"rinit": rinit, "rproc": pypomp.vectorized(rproc), "dmeas": dmeas, "rmeas": rmeas}
    parts |= {"statenames": plain["statenames"], "accumvars": plain["accumvars"] or None}
    parts["par_trans"] = pypomp.ParTrans(scaled(jnp.log, logit), scaled(jnp.exp, expit))
    return parts, plain["params"], {}


def _vector(values, name, size):
    return jnp.stack([values[f"{name}{k + 1}"] for k in range(size)])


def _scalars(**vectors):
    return {f"{name}{k + 1}": x for name, vector in vectors.items() for k, x in enumerate(vector)}


def _dnbinom(y, size, mean):
    ways = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
    return ways + xlogy(size, size / (size + mean)) + xlogy(y, mean / (size + mean))


def polio(plain):
    def rinit(theta_, key, covars, t0):
        older = {name: theta_[f"{name}_0"] * covars["P"] for name in ("SO", "IO")}
        return {f"SB{k}": theta_[f"SB{k}_0"] for k in range(1, 7)} | older | {"IB": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        beta = jnp.exp(sum(theta_[f"b{k}"] * covars[f"xi{k}"] for k in range(1, 7)))
        force = beta * (X_["IO"] + X_["IB"]) / covars["P"] + theta_["psi"]
        spread = theta_["sigma_dem"] ** 2 / force + theta_["sigma_env"] ** 2
        u = jax.random.uniform(key, (fast.N_GAMMA_UNIFORMS, len(force)))
        force *= jnp.where(spread < 1e-6, 1.0, spread * fast.gamma(u, 1 / spread))
        stay = jnp.exp(-(theta_["delta"] + force) / 12)
        infect = (1 - stay) * force / (theta_["delta"] + force)
        SB = [covars["B"] * stay**k for k in range(6)]
        SO = (X_["SO"] + SB[-1]) * stay
        return _scalars(SB=SB) | {"IB": sum(SB) * infect, "SO": SO, "IO": SO * infect}

    def moments(X_, theta_):
        mean = theta_["rho"] * X_["IO"]
        return mean, jnp.sqrt(mean + (theta_["tau"] * X_["IO"]) ** 2)

    def dmeas(Y_, X_, theta_, covars, t):
        cases, law = Y_["cases"], moments(X_, theta_)
        below = jnp.where(cases > 0, norm.cdf(cases - 0.5, *law), 0.0)
        return jnp.log(jnp.maximum(norm.cdf(cases + 0.5, *law) - below, 0.0) + 1e-25)

    def rmeas(X_, theta_, key, covars, t):
        mean, sd = moments(X_, theta_)
        return {"cases": jnp.maximum(jnp.round(mean + sd * jax.random.normal(key)), 0.0)}

    return _written(plain, rinit, rproc, dmeas, rmeas)


def consett(plain):
    def rinit(theta_, key, covars, t0):
        S = jnp.round(theta_["eta"] * theta_["N"])
        return {"S": S, "I": 1.0, "R": theta_["N"] - S, "H": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        S, I, R, H = (X_[name] for name in "SIRH")
        u = jax.random.uniform(key, (2, len(S)))
        infected = fast.binom(u[0], S, -jnp.expm1(-theta_["Beta"] / theta_["N"] * I * dt))
        gone = fast.binom(u[1], I, -jnp.expm1(-theta_["mu_IR"] * dt))
        return {"S": S - infected, "I": I + infected - gone, "R": R + gone, "H": H + gone}

    def dmeas(Y_, X_, theta_, covars, t):
        return _dnbinom(Y_["reports"], theta_["k"], theta_["rho"] * X_["H"])

    def rmeas(X_, theta_, key, covars, t):
        return {"reports": 1.0 * fast_nbinomial(key, theta_["k"], mu=theta_["rho"] * X_["H"])}

    return _written(plain, rinit, rproc, dmeas, rmeas)


def gompertz(plain):
    def rinit(theta_, key, covars, t0):
        return {"X": theta_["X_0"]}

    def rproc(X_, theta_, key, covars, t, dt):
        X, memory = X_["X"], jnp.exp(-theta_["r"] * dt)
        noise = jnp.exp(theta_["sigma"] * jax.random.normal(key, X.shape))
        return {"X": theta_["K"] ** (1 - memory) * X**memory * noise}

    def dmeas(Y_, X_, theta_, covars, t):
        logged = jnp.log(Y_["Y"])
        return norm.logpdf(logged, jnp.log(X_["X"]), theta_["tau"]) - logged

    def rmeas(X_, theta_, key, covars, t):
        return {"Y": X_["X"] * jnp.exp(theta_["tau"] * jax.random.normal(key))}

    return _written(plain, rinit, rproc, dmeas, rmeas)


def volatility(plain):
    def rinit(theta_, key, covars, t0):
        sd = theta_["sigma"] / jnp.sqrt(1 - theta_["phi"] ** 2)
        return {"H": theta_["mu"] + sd * jax.random.normal(key)}

    def rproc(X_, theta_, key, covars, t, dt):
        mean = theta_["mu"] + theta_["phi"] * (X_["H"] - theta_["mu"])
        return {"H": mean + theta_["sigma"] * jax.random.normal(key, mean.shape)}

    def dmeas(Y_, X_, theta_, covars, t):
        return norm.logpdf(Y_["y"], 0.0, jnp.exp(X_["H"] / 2))

    def rmeas(X_, theta_, key, covars, t):
        return {"y": jnp.exp(X_["H"] / 2) * jax.random.normal(key)}

    return _written(plain, rinit, rproc, dmeas, rmeas)


def ages(plain):
    contacts = jnp.array(plain["userdata"]["contacts"])
    n = len(contacts)

    def rinit(theta_, key, covars, t0):
        I, none = jnp.full(n, jnp.round(theta_["eta"] * theta_["N"])), jnp.zeros(n)
        return _scalars(S=theta_["N"] - I, E=none, I=I, R=none, C=none)

    def rproc(X_, theta_, key, covars, t, dt):
        S, E, I, R, C = (_vector(X_, name, n) for name in "SEIRC")
        u = jax.random.uniform(key, (3 * n + fast.N_GAMMA_UNIFORMS, S.shape[1]))
        u_S, u_E, u_I, u_noise = jnp.split(u, [n, 2 * n, 3 * n])
        noise = fast.gamma(u_noise, dt / theta_["sigmaSE"] ** 2) * theta_["sigmaSE"] ** 2
        force = theta_["Beta"] * (contacts @ I + theta_["iota"]) / theta_["N"]
        infected = fast.binom(u_S, S, -jnp.expm1(-force * noise))
        onset = fast.binom(u_E, E, -jnp.expm1(-theta_["sigma"] * dt))
        gone = fast.binom(u_I, I, -jnp.expm1(-theta_["gamma"] * dt))
        E, I = E + infected - onset, I + onset - gone
        return _scalars(S=S - infected, E=E, I=I, R=R + gone, C=C + onset)

    def mean(X_, theta_):
        return theta_["rho"] * _vector(X_, "C", n) + 0.1

    def dmeas(Y_, X_, theta_, covars, t):
        return _dnbinom(_vector(Y_, "reports", n), theta_["k"], mean(X_, theta_)).sum()

    def rmeas(X_, theta_, key, covars, t):
        sizes = jnp.full(n, theta_["k"])
        return _scalars(reports=1.0 * fast_nbinomial(key, sizes, mu=mean(X_, theta_)))

    return _written(plain, rinit, rproc, dmeas, rmeas)


MODELS = {"london": measles, "halesworth": measles} | {
    make.__name__: make for make in (polio, dacca, consett, gompertz, volatility, ages)
}
