"""What the authors' released program computes, written from a description of it. None of its code is here.

Its network is not Algorithm 1: it descends no energy, and its two scripts take different steps. So it is no
model of `loa_tf`, and serves only to account for the printed numbers. docs/differences.md has the details.
"""
