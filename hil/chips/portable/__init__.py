"""The register map and the register tracker.

The sigrok decoders get copies of these modules, so they must run on Python 3.4 and import nothing
else from `hil`. That is why they use type comments and `%` formatting.
"""
