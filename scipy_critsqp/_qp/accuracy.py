"""The two stated quantities from which tests against rounding and noise are derived.

Every value has an estimated error: its rounding, plus any noise that has been measured. The user's
`tol` is the third quantity, in `_sqp/step/tolerances.py`.
"""

# Rounding moves a value c by up to this many times ε (|c| + |∇c|ᵀ|x|).
ROUNDING_UNITS = 4.0
# A change is real once it is this many times its estimated error, since that is only an estimate.
SIGNAL_TO_NOISE = 10.0
# So a change of this many times ε (|c| + |∇c|ᵀ|x|) is more than rounding.
BEYOND_ROUNDING = SIGNAL_TO_NOISE * ROUNDING_UNITS
