"""Passes over every frame, whole or in chunks. Each returns small sums that add."""
