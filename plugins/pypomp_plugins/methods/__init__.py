"""Methods that are written on `pypomp_core.extend`, as a stranger's would be."""
