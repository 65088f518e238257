"""Linear systems in time, with and without parameters, and their integrators. They know no finance."""
