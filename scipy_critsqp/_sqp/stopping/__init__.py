"""Tests that return a verdict, and the remedies that are tried before a solve ends."""
