"""Noticing what holds the robots up, saying so, and finding another way."""
