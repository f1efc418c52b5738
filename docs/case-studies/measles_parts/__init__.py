"""The parts of the measles case study, which ../measles.py runs."""
