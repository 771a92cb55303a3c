"""Functions with kinks: the test that notices one, and steps by cutting planes."""
