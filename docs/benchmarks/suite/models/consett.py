"""The built-in SIR model of measles in Consett."""

import pypomp_core as pomp

from .forms import Case

CODE = {
    "rinit": "S = nearbyint(eta * N); I = 1; R = nearbyint((1 - eta) * N); H = 0;",
    "step": """
        double infected = rbinom(S, -expm1(-Beta / N * I * dt));
        double recovered = rbinom(I, -expm1(-mu_IR * dt));
        S -= infected;
        I += infected - recovered;
        R += recovered;
        H += recovered;""",
    "dmeasure": "lik = dnbinom_mu(reports, k, rho * H, give_log);",
    "rmeasure": "reports = rnbinom_mu(k, rho * H);",
}


def make() -> Case:
    return Case(pomp.load_model("consett_sir"), CODE, {"Beta": 0.02, "rho": 0.02}, {"eta": 0.02})
