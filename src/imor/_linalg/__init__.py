"""Factorizations, rank decisions and Krylov bases, on either backend."""
