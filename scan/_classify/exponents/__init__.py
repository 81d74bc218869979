"""Growth rates that are measured on request, once a point has its label: further exponents, and invasion."""
