"""What the numbers themselves tell about an array: what it is, where its origins are, what was measured.

These functions only look at arrays. The caller acts on the answer, and reports it.
"""
