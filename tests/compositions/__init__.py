"""Random compositions of cells, covers and portfolios, and oracles that use no part of pertq.

An oracle's `case(seed)` gives `(text, questions)`. The text is Python that builds the model from
the names Compound and Portfolio. A question is `(label, check)`: the label is the call, and
`check(model)` returns "" if pertq's answer is right, or else says what is wrong.
"""
