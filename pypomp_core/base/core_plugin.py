"""What the core itself offers, through the same hooks as any plugin."""

from pypomp_core.base.hooks import hookimpl


@hookimpl
def pypomp_commands() -> dict[str, str]:
    names = ("pfilter", "simulate", "mif", "search", "profile", "check", "plugins", "new-plugin")
    return {name: f"pypomp_core.cli.commands:{name.replace('-', '_')}" for name in names}


@hookimpl
def pypomp_readers() -> dict[str, str]:
    return {".nc": "pypomp_core.files.save_load:load"}


# The verbs that `resume` finds by a result's `method`, and the class of each kind of result. All
# are public names, which the package imports when they are first used.
_METHODS = "pfilter wpfilter mif mop ifad pmcmc abc bsmc2 enkf eakf"
_RESULTS = {
    "simulate": "Simulation",
    "pfilter": "PfilterResult",
    "mif": "MifResult",
    "mop": "MopResult",
    "ifad": "IfadResult",
    "polish": "PolishResult",
    "search": "SearchResult",
    "profile": "ProfileResult",
    "slice": "SliceResult",
    "mcap": "Mcap",
    "probe": "ProbeResult",
    "spect": "SpectResult",
    "benchmark": "Benchmark",
    "anomalies": "Anomalies",
    "trajectory": "Trajectory",
    "pmcmc": "PmcmcResult",
    "abc": "AbcResult",
    "bsmc2": "BsmcResult",
    "wpfilter": "WpfilterResult",
    "kalman": "KalmanResult",
    "project": "Projection",
    "panel_simulate": "PanelSimulation",
    "panel_pfilter": "PanelPfilterResult",
    "panel_mif": "PanelMifResult",
    "panel_search": "PanelSearchResult",
    "panel_profile": "PanelProfileResult",
    "panel": "PanelResult",
}


@hookimpl
def pypomp_methods() -> dict[str, str]:
    return {name: f"pypomp_core:{name}" for name in _METHODS.split()}


@hookimpl
def pypomp_results() -> dict[str, str]:
    classes = {kind: f"pypomp_core:{name}" for kind, name in _RESULTS.items()}
    return classes | {"method": "pypomp_core.extend:MethodResult"}
