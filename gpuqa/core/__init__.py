"""What every other package builds on: errors, safe output, plug-in registries."""
