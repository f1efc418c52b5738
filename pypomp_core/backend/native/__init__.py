"""Turning the code of one particle into a tape, which the native kernel runs on all particles."""
