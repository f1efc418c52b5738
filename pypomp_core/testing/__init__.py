"""One conformance suite for any model, sampler or resampler. docs/conformance.md describes it."""

from pypomp_core.testing.report import Report
from pypomp_core.testing.suite import assert_conforms, check

__all__ = ["Report", "assert_conforms", "check"]
