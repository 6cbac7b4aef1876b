"""Outcome models and curves: ordinary survival analysis on reweighted person-time, and two methods for trials."""
