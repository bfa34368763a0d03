//! The figures that a user asks for: results, which are numbers, and fields, which have a value at every point.

mod extremes;
mod fields;
mod period;
mod physical;
mod sides;
mod totals;

pub use fields::{Harmonics, Sampler};
pub use period::PHASE;
pub use physical::{PhysicalFigure, PhysicalTotals};
pub use totals::{CompiledResults, Definition, NaturalScales, Over, PHYSICAL, RESULT, Reduction, Request};

use crate::physics::{Field, Vocabulary};

#[derive(Default)]
pub struct Requests {
    /// Its fields are the built-in ones, and then the user's.
    pub vocabulary: Vocabulary,
    pub results: Vec<Request>,
    /// Whether the physics reports totals of its own.
    pub has_totals: bool,
}

impl Requests {
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.vocabulary.fields.iter().rfind(|field| field.name == name)
    }

    /// Those that probes and `.vtu` files hold.
    pub fn reported_fields(&self) -> Vec<&Field> {
        self.vocabulary.fields.iter().filter(|field| field.listing != crate::physics::Listing::OnRequest).collect()
    }
}
