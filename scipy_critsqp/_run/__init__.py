"""``python -m scipy_critsqp run``: a script on `critsqp`, or on both solvers, without an edit."""
