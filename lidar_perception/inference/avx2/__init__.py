"""Convolutional networks in INT8 for x86 CPUs without VNNI, where OpenVINO spends half its work on widening sums.

`layers` reads an ONNX graph as a list of layers, and `weights` packs their weights. `planning` lays both out for one
shape of the input, as a `plan`, which `kernels` run. `network` offers all this as a back end.
"""
