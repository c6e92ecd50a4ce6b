"""Salt and potential in pores, binder and separator, and the equation of the circuit."""
