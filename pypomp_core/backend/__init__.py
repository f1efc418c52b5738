"""Compiling numerical code, keeping it on disk, and running it on threads and devices."""
