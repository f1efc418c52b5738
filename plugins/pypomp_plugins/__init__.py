"""The built-in models, samplers, back end, resamplers and methods, imported on first use."""

from pypomp_core import hookimpl

PYPOMP_HOOK_VERSION = 2


@hookimpl
def pypomp_models() -> dict[str, str]:
    modules = {
        "measles": "measles", "polio": "polio", "dacca": "dacca", "ebola": "ebola",
        "consett_sir": "consett", "consett_seir": "consett", "sir": "sir", "sir2": "sir",
        "gompertz": "gompertz", "ricker": "ricker", "verhulst": "verhulst",
        "blowflies": "blowflies", "ou2": "gaussian", "rw2": "gaussian",
    }  # fmt: skip
    models = {name: f"pypomp_plugins.models.{module}:{name}" for name, module in modules.items()}
    return models | {"tsir": "pypomp_plugins.tsir.builder:tsir"}


@hookimpl
def pypomp_samplers() -> dict[str, str]:
    return {
        "native": "pypomp_plugins.samplers.native:NativeSampler",
        "portable": "pypomp_plugins.samplers.portable:PortableSampler",
    }


@hookimpl
def pypomp_backends() -> dict[str, str]:
    return {
        "native": "pypomp_plugins.samplers.backend:NativeBackend",
        "cuda": "pypomp_plugins.samplers.cuda.backend:CudaBackend",
    }


@hookimpl
def pypomp_resamplers() -> dict[str, str]:
    names = ("systematic", "stratified", "multinomial", "residual")
    return {name: f"pypomp_plugins.resamplers:{name}" for name in names}


@hookimpl
def pypomp_methods() -> dict[str, str]:
    return {
        "bpfilter": "pypomp_plugins.methods.block_filter:bpfilter",
        "smooth": "pypomp_plugins.methods.smoother:smooth",
    }


@hookimpl
def pypomp_commands() -> dict[str, str]:
    return {"tsir": "pypomp_plugins.tsir.command:tsir"}


@hookimpl
def pypomp_results() -> dict[str, str]:
    return {
        "smooth": "pypomp_plugins.methods.smoother:SmoothResult",
        "tsir": "pypomp_plugins.tsir:TsirResult",
        "tsir_predict": "pypomp_plugins.tsir:TsirPrediction",
        "tsir_attractor": "pypomp_plugins.tsir:TsirAttractor",
        "tsir_sensitivity": "pypomp_plugins.tsir:TsirSensitivity",
    }
