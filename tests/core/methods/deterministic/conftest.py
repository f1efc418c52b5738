import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import Csnippet


@pytest.fixture(scope="session")
def outbreak():
    """As in support/skeletons.R. The field reads its accumulator, and changes at the time `tau`."""
    return pomp.pomp(
        {"day": [1, 2, 3, 4, 5, 6, 6, 8, 11, 15], "y": [3, 9, 21, 44, np.nan, 61, 0, 99, 70, 31]},
        times="day",
        t0=0,
        accumvars=["C"],
        gaps="total",
        statenames=["S", "I", "C"],
        covar=pomp.covariate_table(times=[0, 2.5, 7, 15], warmth=[1, 1.3, 0.8, 1]),
        params={"beta": 1.2, "gamma": 0.4, "rho": 0.5, "tau": 4.3, "seeds": 5},
        partrans=pomp.parameter_trans(log=["beta", "seeds"], logit="rho"),
        rinit=Csnippet("S = 1000 - seeds; I = seeds; C = 7;"),
        skeleton=pomp.vectorfield(
            Csnippet("""
                double rate = beta * warmth * S * I / (1000 + C);
                if (t > tau) rate *= 0.6;
                DS = -rate; DI = rate - gamma * I; DC = rate;""")
        ),
        dmeasure=Csnippet(
            "lik = ISNA(y) ? 0 : dpois(y, rho * C + 0.1, 1); if (!give_log) lik = exp(lik);"
        ),
    )
