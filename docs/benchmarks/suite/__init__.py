"""The benchmark suite that ../speed.py runs."""
