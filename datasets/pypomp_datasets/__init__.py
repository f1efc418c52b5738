"""The built-in datasets. Each is read when it is asked for."""

from pypomp_core import hookimpl


@hookimpl
def pypomp_datasets() -> dict[str, str]:
    return {
        "UKMeasles": "pypomp_datasets.uk_measles:uk_measles",
        "UKCities": "pypomp_datasets.uk_cities:uk_cities",
        "polio": "pypomp_datasets.polio:polio",
        "dacca": "pypomp_datasets.dacca:dacca",
        "simulated": "pypomp_datasets.simulated:simulated",
    }
