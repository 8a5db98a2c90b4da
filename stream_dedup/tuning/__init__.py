"""What `tune` and `compare` work out.

`tune` makes a `plan`, and runs detectors over a `sample`. `compare` makes a `comparison` of two
texts' `units`. `plan_text` and `comparison_text` word those for a terminal.
"""
