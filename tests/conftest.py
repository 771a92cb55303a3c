"""Profiles of the property tests. `--hypothesis-profile long` digs deeper."""

from hypothesis import HealthCheck, Phase, settings

# A failing seed cannot be shrunk to a simpler problem, so none is tried.
COMMON = {
    "deadline": None,
    "database": None,
    "phases": [Phase.explicit, Phase.generate],
    "suppress_health_check": list(HealthCheck),
}
settings.register_profile("quick", max_examples=12, derandomize=True, **COMMON)
settings.register_profile("long", max_examples=400, **COMMON)
settings.load_profile("quick")
