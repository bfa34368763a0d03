alias Number = Real;

fn times(a: Number, b: Number) -> Number { return a * b; }
fn conjugate(a: Number) -> Number { return a; }
fn real_part(a: Number) -> Real { return a; }
fn from_real(a: Real) -> Number { return a; }
fn largest_part(a: Number) -> Real { return abs(a); }
