"""Sixteen float32 as one value inside kernels, in whatever vector registers the CPU has.

They serve loops that the compiler does not vectorise: short ones, and those that carry a state from step to step.
"""
