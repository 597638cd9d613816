"""GPU-accelerated video metrics, modifications and codec analysis."""
