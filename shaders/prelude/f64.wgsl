enable wgpu_f64;

alias Real = f64;
// Divisors below this count as zero.
const TINY: Real = 1e-300;
