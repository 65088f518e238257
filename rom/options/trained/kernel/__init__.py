"""The equation-free reducers, pod-kernel and dmd."""
