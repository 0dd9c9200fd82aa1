"""Processes whose innovation mean follows a recursion in the past counts and means."""
