from tests.star.conftest import unhurried_solvers  # noqa: F401
