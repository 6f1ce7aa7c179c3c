"""Infection risk from contacts and symptoms, by graph-coupled hidden Markov models."""
