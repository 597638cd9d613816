"""VMAF's features in plain torch. Roundings pass gradients straight through."""
