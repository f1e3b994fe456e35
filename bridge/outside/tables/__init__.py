"""Reads users' tables in the forms that people save them in. Feeding trials and positions both use it."""
