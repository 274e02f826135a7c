"""Methods that minimise a `Problem`. They know nothing of shapes.

- `problem` states the problem, and `certificate` turns any solution into an upper bound.
- `newton` is the default method, and `factor` plans its sparse Cholesky factorisation.
- `frank_wolfe` is the paper's method. Its steps come from `quadratic_oracle`, with `tails`, or from
`linear_oracle`, with `vertex_mix`. `guards` wraps the libraries that those call.
- `mix` finds the best combination of a few fixed vectors of heights.
- `descent` fits a log-concave tent with no constraints, and `bundle` bounds its optimum.
- `knots` solves the problem on the line.
"""
