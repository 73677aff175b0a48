"""Spectral rate theory: counts, eigenfunctions, the multi-τ fit, and memory."""
