alias Real = f32;
// Divisors below this count as zero: a device may flush subnormals.
const TINY: Real = 1e-36;
