"""Carries out a scan: tasks on threads or a cluster, resuming, progress and the summary."""
