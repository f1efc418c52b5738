"""Damaged and absurd input for the C translator and every reader.

The only outcomes allowed are a result and a `PompError`. The tests run a few cases of each target.
In the folder `tests`, `python -m fuzz.campaign 50` runs 50 times as many. A case depends only on
its target and number, so `python -m fuzz.cases c:41:42` runs case 41 of `c` again.
"""
