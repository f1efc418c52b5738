"""Saving and loading results and models."""
