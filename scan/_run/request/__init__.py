"""Reads and checks what a user asks for: axes, tables of points and settings become a `ScanSpec`."""
