"""Simulated test cells.

The exhaust comes from an atom balance of the fuel burnt and uses none of `dynostream.formulas`, so its
true masses are an independent check on the product.
"""
