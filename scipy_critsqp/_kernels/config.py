"""Reports what is installed."""

import platform

from .choice import COMPILED, WHY_NOT_COMPILED

PACKAGES = ("scipy-critsqp", "numpy", "scipy", "daqp", "qdldl", "numdifftools")


def show_config() -> None:
    """Print the versions in use, and whether the compiled kernels are.

    Without the kernels the solver runs the same algorithm on NumPy, several times slower on small
    problems. The environment variable ``SCIPY_CRITSQP_KERNELS`` is read at installation and at
    import: ``numpy`` turns the kernels off, and ``compiled`` makes their absence an error.

    Examples
    --------
    >>> import scipy_critsqp
    >>> scipy_critsqp.show_config()  # doctest: +SKIP
    kernels        compiled
    scipy-critsqp  0.3.0
    ...
    """
    rows = {"kernels": "compiled" if COMPILED else f"NumPy versions, since {WHY_NOT_COMPILED}"}
    rows |= {package: _version(package) for package in PACKAGES}
    rows |= {"python": platform.python_version(), "platform": platform.platform()}
    for name, value in rows.items():
        print(f"{name:15}{value}")


def _version(package: str) -> str:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
