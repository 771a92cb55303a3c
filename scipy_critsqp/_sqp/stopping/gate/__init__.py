"""The one gate through which statuses 0, 4 and 12 must pass. `decision.py` is the way in."""
