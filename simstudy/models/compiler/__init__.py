"""From a formula to machine code.

`interface` says what can be asked for, and `loading` finds it in the `cache` or has it written.
Only then are the other modules imported, with SymPy.

`stable` rewrites the formula in the `primitives`, so that it keeps its digits in both tails.
`kernels` differentiates that, and writes it as `vectors` of LLVM's assembly language, in which
`elementary` and `special` compute each primitive. numba would leave it to chance whether such a
loop is vectorised, and take ten times as long to compile it.

`row_sums` writes whole log-likelihoods in the same way; that of `histories` is in terms of `jets`.
"""
