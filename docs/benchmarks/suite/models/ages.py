"""An SEIR epidemic in ten age groups: 50 states, and 26 simulated weeks of reports by age."""

import jax.numpy as jnp
import numpy as np

import pypomp_core as pomp

from .forms import Case

AGES = 10
_NEAR = np.exp(-np.abs(np.subtract.outer(range(AGES), range(AGES))) / 2)
CONTACTS = np.linspace(1.3, 0.6, AGES)[:, None] * _NEAR / _NEAR.sum(axis=1, keepdims=True)
PARAMS = {
    "Beta": 2.2, "sigma": 2.5, "gamma": 1.5, "sigmaSE": 0.05, "iota": 1.0,
    "rho": 0.3, "k": 10.0, "eta": 0.001, "N": 100_000.0,
}  # fmt: skip
_ROWS = ", ".join("{" + ", ".join(map(repr, row)) + "}" for row in CONTACTS.tolist())
GLOBALS = f"#define AGES {AGES}\nstatic const double contacts[AGES][AGES] = {{{_ROWS}}};"
_STATES = "double *s = &S1, *e = &E1, *i = &I1, *r = &R1, *c = &C1;"
CODE = {
    "rinit": _STATES
    + """
        for (int a = 0; a < AGES; a++) {
          i[a] = nearbyint(eta * N);
          s[a] = N - i[a];
          e[a] = r[a] = c[a] = 0;
        }""",
    "step": _STATES
    + """
        double noise = rgammawn(sigmaSE, dt), met[AGES];
        double p_onset = 1 - exp(-sigma * dt), p_recovery = 1 - exp(-gamma * dt);
        for (int a = 0; a < AGES; a++) met[a] = dot_product(AGES, contacts[a], i);
        for (int a = 0; a < AGES; a++) {
          double infected = rbinom(s[a], 1 - exp(-Beta * (met[a] + iota) / N * noise));
          double onset = rbinom(e[a], p_onset), recovered = rbinom(i[a], p_recovery);
          s[a] -= infected;
          e[a] += infected - onset;
          i[a] += onset - recovered;
          r[a] += recovered;
          c[a] += onset;
        }""",
    "dmeasure": """
        lik = 0;
        for (int a = 0; a < AGES; a++)
          lik += dnbinom_mu((&reports1)[a], k, rho * (&C1)[a] + 0.1, 1);
        if (!give_log) lik = exp(lik);""",
    "rmeasure": """
        for (int a = 0; a < AGES; a++) (&reports1)[a] = rnbinom_mu(k, rho * (&C1)[a] + 0.1);""",
}


def rinit(N, eta):
    I, none = jnp.full(AGES, jnp.round(eta * N)), jnp.zeros(AGES)
    return {"S": N - I, "E": none, "I": I, "R": none, "C": none}


def step(S, E, I, R, C, Beta, sigma, gamma, sigmaSE, iota, N, contacts, dt, key):
    k_noise, k_S, k_E, k_I = pomp.split(key, 4)
    noise = pomp.rgammawn(k_noise, sigmaSE, dt)
    infected = pomp.rbinom(k_S, S, 1 - jnp.exp(-Beta * (contacts @ I + iota) / N * noise))
    onset = pomp.rbinom(k_E, E, 1 - jnp.exp(-sigma * dt))
    recovered = pomp.rbinom(k_I, I, 1 - jnp.exp(-gamma * dt))
    return {
        "S": S - infected,
        "E": E + infected - onset,
        "I": I + onset - recovered,
        "R": R + recovered,
        "C": C + onset,
    }


def dmeasure(reports, C, rho, k):
    return pomp.dnbinom(reports, k, mu=rho * C + 0.1, log=True).sum()


def rmeasure(C, rho, k, key):
    return {"reports": pomp.rnbinom(key, k, mu=rho * C + 0.1)}


def reports(Beta, sigma, gamma, sigmaSE, iota, rho, k, eta, N) -> np.ndarray:
    """Weekly counts about the mean path, from NumPy's frozen generator."""
    E, I, onsets = np.zeros(AGES), np.full(AGES, eta * N), []
    S = N - I
    for _ in range(26 * 7):
        infected = S * -np.expm1(-Beta * (CONTACTS @ I + iota) / N / 7)
        onsets.append(E * -np.expm1(-sigma / 7))
        S, E, I = S - infected, E + infected - onsets[-1], I * np.exp(-gamma / 7) + onsets[-1]
    mean = rho * np.reshape(onsets, (-1, 7, AGES)).sum(axis=1) + 0.1
    return np.random.RandomState(1).negative_binomial(k, k / (k + mean))


def make() -> Case:
    counts = reports(**PARAMS)
    columns = {f"reports{age + 1}": counts[:, age] for age in range(AGES)}
    model = pomp.pomp(
        {"week": 1 + np.arange(len(counts)), **columns},
        times="week",
        t0=0,
        rinit=rinit,
        rprocess=pomp.euler(step, 1 / 7),
        dmeasure=dmeasure,
        rmeasure=rmeasure,
        accumvars=[f"C{age + 1}" for age in range(AGES)],
        partrans=pomp.parameter_trans(
            log=["Beta", "sigma", "gamma", "sigmaSE", "k"], logit=["rho", "eta"]
        ),
        userdata={"contacts": CONTACTS},
        params=PARAMS,
    )
    walk = dict.fromkeys(["Beta", "sigma", "gamma", "sigmaSE", "rho", "k"], 0.02)
    return Case(model, CODE, walk, {"eta": 0.1}, GLOBALS)
