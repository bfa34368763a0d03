alias Number = vec2<Real>;

fn times(a: Number, b: Number) -> Number { return Number(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x); }
fn conjugate(a: Number) -> Number { return Number(a.x, -a.y); }
fn real_part(a: Number) -> Real { return a.x; }
fn from_real(a: Real) -> Number { return Number(a, Real()); }
fn largest_part(a: Number) -> Real { return max(abs(a.x), abs(a.y)); }
