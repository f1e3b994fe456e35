"""Scenarios whose axis is a trait, such as body size: their rules, their rates and their steady states."""
