"""Runs a program's kernels on a backend, and hands back what they saw. Nothing here decides a label."""
