"""Stress at finite strain, and the motion of the mesh in the pores."""
