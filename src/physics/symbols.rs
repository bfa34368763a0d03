//! The symbols that an equation's terms are written in, beyond those of every form.

use crate::formula::Symbol;

/// The solution, or its sin part.
pub const U: Symbol = Symbol::function("u");
pub const U_COS: Symbol = Symbol::function("u_cos");
pub const U_PARTS: [Symbol; 2] = [U, U_COS];
/// The rate of a transient solution, for what is measured on it.
pub const U_RATE: Symbol = Symbol::function("u_t");
/// For what is measured, the global unknowns by their numbers. Each has three components: its sin part, its cos part and
/// its rate.
pub const GLOBAL: Symbol = Symbol::number("global unknown");
/// The Dirichlet values alone, with zeros elsewhere.
pub const LIFT: Symbol = Symbol::function("lift");

/// In a time step, the rate of `u` is `RATE * u + RATE_HISTORY`, and its acceleration `RATE^2 * u + ACCELERATION_HISTORY`.
pub const RATE: Symbol = Symbol::number("rate");
pub const RATE_HISTORY: Symbol = Symbol::function("rate history");
pub const ACCELERATION_HISTORY: Symbol = Symbol::function("acceleration history");
pub const HISTORIES: [Symbol; 2] = [RATE_HISTORY, ACCELERATION_HISTORY];
