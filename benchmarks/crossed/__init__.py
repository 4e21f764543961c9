"""Problems of the stress test whose features are drawn at random, and together.

`truth` holds a diagram and judges it, in units in which its crossover and its gains are near 1.
`draws` and `asked` draw the diagram and its goals, `written` writes it as a user would, in other
units, and `trial` compares the package's answer with the judge's.
"""
