"""The numbers and sizes that define VMAF's features, shared by the definitions and all kernels.

Constants, edge rules and roundings are those of the integer features of Netflix's libvmaf 3.2.
"""
