"""Case values with a dimension: a bare number is SI, and a string carries its unit."""

Seconds = float
Volts = float
