"""The regulations' formulas as pure numpy functions: each takes floats or arrays, and NaN stays NaN.

Equation numbers are those of UN R49, 07 series, Annex 4, unless another text is named.
"""
