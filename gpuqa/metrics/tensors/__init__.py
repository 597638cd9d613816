"""The metrics as functions of tensors."""
