//! The totals that a physics reports without being asked.

use super::totals::{integral_form, magnitude_form};
use crate::analysis::report::Quantity;
use crate::error::Result;
use crate::fem::{Bindings, Domain, Integrand};
use crate::formula::Expr;
use crate::physics::{Equation, Physics, Total, Vocabulary};

use serde_json::{Value, json};

#[derive(Clone, Debug)]
pub struct PhysicalFigure {
    pub path: Vec<String>,
    pub component: Option<usize>,
    pub unit: &'static str,
    pub value: Quantity,
    /// It could be nothing but zero, so a reader is not shown it.
    pub is_nil: bool,
}

impl PhysicalFigure {
    pub fn dotted_path(&self) -> String {
        self.path
            .iter()
            .cloned()
            .chain(self.component.map(|component| component.to_string()))
            .collect::<Vec<String>>()
            .join(".")
    }

    /// A short name, which ends in a component's axis if `axes` are given.
    pub fn label(&self, axes: &[&str]) -> String {
        // It leaves out the name of the physics, and the heading of a list such as `regions`.
        let name = self.path[if self.path.len() > 2 { 2 } else { 1 }..].join(".");
        self.component.and_then(|component| axes.get(component)).map_or(name.clone(), |axis| format!("{name}_{axis}"))
    }

    pub fn as_tree<S: serde::Serializer>(figures: &[Self], serializer: S) -> Result<S::Ok, S::Error> {
        let mut tree = json!({});
        for same in figures.chunk_by(|a, b| a.path == b.path) {
            let values: Vec<Quantity> = same.iter().map(|figure| figure.value).collect();
            let leaf = same[0].path.iter().fold(&mut tree, |node: &mut Value, step| &mut node[step]);
            *leaf = if same[0].component.is_some() { json!(values) } else { json!(values[0]) };
        }
        serde::Serialize::serialize(&tree, serializer)
    }
}

/// They are compiled for one mesh.
pub struct PhysicalTotals {
    /// One that is plainly zero has no integrand.
    totals: Vec<(Total, Option<Integrand>)>,
    harmonic: bool,
    pub notes: Vec<String>,
}

impl PhysicalTotals {
    pub fn new(vocabulary: &Vocabulary, physics: &dyn Physics, equation: &Equation) -> Result<Self> {
        let mut notes = Vec::new();
        // The radius is one more factor, and a quotient by it is no polynomial.
        let extra_degree = 2 * usize::from(equation.coordinates.is_radial());
        let compile = |total: Total| {
            let integrand = (!total.density.is_zero()).then(|| {
                Integrand::new(&Domain::of_zones(equation.space(), |zone| total.zones[zone]), |_, patch| {
                    let mut form = integral_form(vocabulary, equation, &total.density, patch, extra_degree);
                    form.spaces.extend(total.function.iter().map(|(symbol, space, _)| (*symbol, space.clone())));
                    form.totals[if total.is_linear { 0..0 } else { 1..3 }].fill(0.0.into());
                    Some(form)
                })
            });
            (total, integrand.filter(|integrand| !integrand.is_empty()))
        };
        let totals = physics.totals(equation, &mut notes)?.into_iter().map(compile).collect();
        Ok(Self { totals, harmonic: equation.regime.is_harmonic(), notes })
    }

    /// The cells that a total is taken in.
    pub fn cells_of(&self, total: usize) -> Vec<usize> {
        self.totals[total].1.as_ref().map_or(Vec::new(), |integrand| integrand.domain.cells())
    }

    /// For each total, what it would be if nothing in it cancelled.
    pub fn natural_scales(&self, vocabulary: &Vocabulary, equation: &Equation, state: &Bindings) -> Result<Vec<f64>> {
        let mut scales = Vec::new();
        for (total, _) in &self.totals {
            let densities: [&Expr; 2] = [&total.density, &total.scale_density];
            let domain = Domain::of_zones(equation.space(), |zone| total.zones[zone] && !total.density.is_zero());
            let integrand = Integrand::new(&domain, |_, patch| {
                let mut form = magnitude_form(vocabulary, equation, &densities, patch);
                form.spaces.extend(total.function.iter().map(|(symbol, space, _)| (*symbol, space.clone())));
                Some(form)
            });
            let state =
                total.function.iter().fold(state.clone(), |state, (symbol, _, values)| state.with(*symbol, values));
            scales.push(match integrand.totals(&state)?[..] {
                [magnitude, volume] if total.is_mean => magnitude / volume,
                [magnitude, _] => magnitude,
                _ => 0.0,
            });
        }
        Ok(scales)
    }

    pub fn measure(&self, state: &Bindings) -> Result<Vec<PhysicalFigure>> {
        let mut figures = Vec::new();
        for (total, integrand) in &self.totals {
            let state =
                total.function.iter().fold(state.clone(), |state, (symbol, _, values)| state.with(*symbol, values));
            let sums = integrand.as_ref().map_or(Ok(vec![0.0, 0.0, 0.0, 1.0]), |integrand| integrand.totals(&state))?;
            // Adding zero turns -0 into 0.
            let [mean, sin, cos] = [0, 1, 2].map(|part| sums[part] / if total.is_mean { sums[3] } else { 1.0 } + 0.0);
            let value =
                if self.harmonic && total.is_linear { Quantity::Harmonic { sin, cos } } else { Quantity::Real(mean) };
            figures.push(PhysicalFigure {
                path: total.path.clone(),
                component: total.component,
                unit: total.unit,
                value,
                is_nil: integrand.is_none(),
            });
        }
        Ok(figures)
    }
}
