"""What the core itself offers, through the same hooks as any plugin."""

from pypomp_core.base.hooks import hookimpl


@hookimpl
def pypomp_commands() -> dict[str, str]:
    names = ("pfilter", "simulate", "mif", "search", "profile", "check", "plugins", "new-plugin")
    return {name: f"pypomp_core.cli.commands:{name.replace('-', '_')}" for name in names}


@hookimpl
def pypomp_readers() -> dict[str, str]:
    return {".nc": "pypomp_core.files.save_load:load"}


@hookimpl
def pypomp_results() -> dict[str, str]:
    return {
        "simulate": "pypomp_core.methods.simulation.result:Simulation",
        "pfilter": "pypomp_core.results.filters:PfilterResult",
        "mif": "pypomp_core.methods.mle.result:MifResult",
        "mop": "pypomp_core.methods.gradients.mop:MopResult",
        "ifad": "pypomp_core.methods.gradients.result:IfadResult",
        "polish": "pypomp_core.methods.polishing.result:PolishResult",
        "search": "pypomp_core.analysis.results:SearchResult",
        "profile": "pypomp_core.analysis.results:ProfileResult",
        "slice": "pypomp_core.analysis.slices:SliceResult",
        "mcap": "pypomp_core.analysis.mcap:Mcap",
        "probe": "pypomp_core.methods.probes.probe:ProbeResult",
        "spect": "pypomp_core.methods.probes.spect:SpectResult",
        "benchmark": "pypomp_core.analysis.benchmarks:Benchmark",
        "anomalies": "pypomp_core.analysis.anomalies:Anomalies",
        "trajectory": "pypomp_core.methods.deterministic.result:Trajectory",
        "pmcmc": "pypomp_core.methods.bayes.chains:PmcmcResult",
        "abc": "pypomp_core.methods.bayes.chains:AbcResult",
        "bsmc2": "pypomp_core.methods.bayes.bsmc2:BsmcResult",
        "wpfilter": "pypomp_core.methods.filtering.wpfilter:WpfilterResult",
        "kalman": "pypomp_core.methods.kalman.result:KalmanResult",
        "project": "pypomp_core.methods.forecasting.result:Projection",
        "panel_simulate": "pypomp_core.results.panels:PanelSimulation",
        "panel_pfilter": "pypomp_core.results.panels:PanelPfilterResult",
        "panel_mif": "pypomp_core.results.panels:PanelMifResult",
        "panel_search": "pypomp_core.results.panels:PanelSearchResult",
        "panel_profile": "pypomp_core.results.panels:PanelProfileResult",
    }
