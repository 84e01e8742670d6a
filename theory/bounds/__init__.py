"""Bounds on what Eve knows, a module for each. `theory.length` says what a bound is."""
