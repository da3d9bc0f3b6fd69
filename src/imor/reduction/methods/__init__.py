"""One file for each method, named as the user names it, with `reduce(problem, *, own options) -> Outcome`.

Optional constants tell `imor.reduce` about a method:

- TAKES lists which of "shifts" and "moments" it uses; giving it another is an error.
- SIZED_BY: the method chooses its order to meet `tol`, unless `order` or one of these options is given.
- SHIFTS_FIRST = True: it begins by factoring at the first given shift, which can be done beside the split.
- FIRST_SHIFT: the same, for a method that always begins at this shift.
- BY_PRODUCTS = True: it also takes a `ProductProblem`, and so models with operators.
- KEEPS_DIGITS = True: it turns to a netlist's factored form where the stamped matrices lose digits.
- IGNORES_SPLIT = True: it also runs on a system that has no differential part.
"""
