"""Plumbing that knows no finance: arrays, checks, compiling, threads and whole-file writes."""
