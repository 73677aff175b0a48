"""Estimators, each a short composition of stages."""
