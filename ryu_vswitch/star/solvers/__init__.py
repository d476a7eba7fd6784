"""Linear programs and their approximations. They load SciPy and HiGHS, so import them late."""
