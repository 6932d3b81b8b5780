"""Inputs and actions as they happen, on the controller's side."""
