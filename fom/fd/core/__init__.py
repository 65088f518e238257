"""One solve on one grid, as its `settings` define it.

`grid` and `time_steps` lay out the nodes and the steps. `march` starts from the payoff in `conditions`, and goes from
date to date. On a date, `events` act. Between two, `time_loop` takes steps by one of the `schemes`, which sees only the
split `operator`. That holds tables of `stencils`, and applies and inverts them by the compiled `kernels`.
"""
