"""Plumbing that knows no finance. Its modules serve four separate jobs.

- Input: `checks` refuses bad values, `spacing` recognises even times, and `caller` points a warning at the user's line.
- Arrays: `arrays` names their types and groups equal rows, and `interpolation` reads between the nodes of a grid.
- Speed: `compiled` compiles a loop, `compile_cache` keeps its machine code, `lanes` gives it a SIMD type, and `threads`
  shares out independent work.
- Files: `storage` writes them atomically, and `release` says which version did.

After any edit in this folder, every compiled loop is compiled again.
"""
