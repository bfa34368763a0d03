//! Finite elements: spaces, constraints, and the integration of any form over any cells or facets.
//!
//! Nothing here knows a physics or a solver.

mod assemble;
mod axisymmetric;
pub mod calculus;
mod constraints;
mod coordinates;
mod cut;
mod domain;
mod edge;
pub mod element;
mod form;
pub mod hermite;
mod integrand;
mod kernel;
mod layout;
mod measure;
mod nodal;
mod pattern;
mod quadrature;
mod recovery;
mod resolution;
mod scatter;
mod sides;
mod space;
pub mod symbols;
pub mod transfer;

pub use assemble::{Assembled, Assembler};
pub use constraints::{Constraints, ConstraintsBuilder};
pub use coordinates::Coordinates;
pub use domain::{Domain, Item, Partner, Patch};
pub use form::{Bindings, Check, Form, Interpolant, Quadrature, gauss_degree};
pub use integrand::Integrand;
pub use kernel::Local;
pub use layout::Coupling;
pub use measure::{Errors, Norms, extremes, integral_and_norms, measure_of_mesh};
pub use nodal::{NodalShare, nodal_shares};
pub use recovery::recover;
pub use resolution::missed_by_quadrature;
pub use sides::{cells_touching, opposite_facets};
pub use space::{Basis, Site, Space};
