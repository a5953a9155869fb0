"""Trained models as plain numbers, and the shipped ones."""
