"""The measles model of He, Ionides and King (2010), for one town or a panel of them."""

from pypomp_plugins.models.measles.estimates import convert_params
from pypomp_plugins.models.measles.model import measles

__all__ = ["convert_params", "measles"]
