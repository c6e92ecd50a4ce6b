"""The physics: one solver per role, on shared geometry, finite elements and materials."""
