"""Maps between two meshes that are each spread over any ranks."""
