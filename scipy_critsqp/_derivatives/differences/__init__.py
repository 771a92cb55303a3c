"""First derivatives by finite differences."""
