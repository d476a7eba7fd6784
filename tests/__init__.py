"""A regular package, or the `tests` that tinyrpc (a Ryu dependency) installs would hide it."""
