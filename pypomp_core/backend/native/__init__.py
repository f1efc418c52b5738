"""Turning the code of one particle into a tape, which a back end runs on all particles."""
