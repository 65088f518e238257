"""The work of `heston-rom train`.

`specs.py` reads a TOML file, or one of `built_in/`, into a spec. The training itself is in `rom/options/trained`.
"""
