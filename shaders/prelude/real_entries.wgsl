// A real matrix, which multigrid also applies to complex vectors.
alias Entry = Real;

fn entry_times(a: Entry, x: Number) -> Number { return a * x; }
