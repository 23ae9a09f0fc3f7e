"""Carrying drawn fields from the training locations to new places."""
