"""Compiling, caching, threads, progress and files."""
