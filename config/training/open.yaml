# The open model. It starts from random weights and learns from simulated streets alone, so it needs no recording.
# docs/training.md explains the keys.
format_version: 1
steps: 9000
keep: last
terms: Apache-2.0. Trained on this package's simulated streets alone.

simulation: {streets: 140}
