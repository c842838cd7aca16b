"""From a formula to machine code.

`interface` says what can be asked for, and `loading` finds it in the cache or has it written.
Only then are the other modules imported, with SymPy.

`symbolic` rewrites the formula in the `primitives`, so that it keeps its digits in both tails, and
differentiates it. `law_kernels` writes that as `vectors` of LLVM's assembly language, in which
`functions` computes each primitive. numba would leave it to chance whether such a loop is
vectorised, and take ten times as long to compile it.

`likelihood_kernels` writes whole log-likelihoods in the same way. That of `histories` uses `jets`,
which is forward-mode automatic differentiation.
"""
