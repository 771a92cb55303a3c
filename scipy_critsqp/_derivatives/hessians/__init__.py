"""Hessians of the Lagrangian: given, differenced or updated."""
