"""What the grid methods share.

`sharing` scales rows to a strike of 1, and gives each set that one solve can serve to a method as a `problem`.
`domain` says which spots its grid must hold, and `grading` crowds the nodes where the price is rough.
`fidelities` is what a method offers to `rom.revalue`. `parameters` and `traded` serve one grid for a whole box.
"""
