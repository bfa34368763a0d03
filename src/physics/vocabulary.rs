//! What a user's results and fields may be written in, and what each name means in each zone.

use crate::error::{Result, refuse};
use crate::fem::Space;
use crate::formula::{Expr, Symbol};
use std::sync::Arc;

/// One component for each name of a vocabulary.
pub const NAME: Symbol = Symbol::number("name");

/// A function of time, `mean + sin * sin(omega t) + cos * cos(omega t)`. Unless the problem is harmonic it is its mean.
#[derive(Clone, Debug, Default)]
pub struct Signal {
    pub mean: Expr,
    pub sin: Expr,
    pub cos: Expr,
}

impl Signal {
    pub fn steady(mean: Expr) -> Self {
        Self { mean, ..Self::default() }
    }

    /// From the parts of something linear in the solution or in its data.
    pub fn of_parts([first, second]: [Expr; 2], harmonic: bool) -> Self {
        if harmonic { Self { mean: Expr::default(), sin: first, cos: second } } else { Self::steady(first) }
    }

    pub fn parts(&self) -> [&Expr; 3] {
        [&self.mean, &self.sin, &self.cos]
    }
}

pub struct Name {
    pub name: String,
    /// For each zone. `None` where it is not one number, as a tensor is not.
    pub meanings: Vec<Option<Signal>>,
}

/// Where a field appears without being asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Listing {
    OnRequest,
    /// In `.vtu` files, and in each probe under its own name. In a harmonic problem it must be linear in the solution.
    Physical,
    /// In `.vtu` files, and among each probe's `fields`.
    User,
}

/// Formulas of a vocabulary's names, of position and of time, to be shown at points.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub components: Vec<Expr>,
    /// It is a list, even if of one component.
    pub is_vector: bool,
    pub listing: Listing,
    pub unit: &'static str,
    pub origin: String,
}

impl Field {
    pub fn built_in(name: &str, components: Vec<Expr>, is_vector: bool, listing: Listing, unit: &'static str) -> Self {
        Self { name: name.to_owned(), components, is_vector, listing, unit, origin: format!("the field {name}") }
    }
}

/// A figure that a physics reports without being asked: an integral over some zones.
#[derive(Clone)]
pub struct Total {
    /// Its place in the report, which begins with the name of the physics.
    pub path: Vec<String>,
    /// Present if it is one component of a vector there.
    pub component: Option<usize>,
    pub unit: &'static str,
    /// In a harmonic problem it has a sin and a cos part. Otherwise it is an average.
    pub is_linear: bool,
    /// It is divided by the zones' volume.
    pub is_mean: bool,
    pub zones: Vec<bool>,
    /// In the vocabulary's names, and in `function`.
    pub density: Expr,
    pub function: Option<(Symbol, Arc<Space>, Arc<Vec<f64>>)>,
    /// Added to the size of the density, it gives the scale against which a total that vanishes is measured.
    pub scale_density: Expr,
}

impl Total {
    pub fn average(path: &[&str], unit: &'static str, zones: Vec<bool>, density: Expr) -> Self {
        let path = path.iter().map(|step| (*step).to_owned()).collect();
        Self {
            path,
            component: None,
            unit,
            is_linear: false,
            is_mean: false,
            zones,
            density,
            function: None,
            scale_density: Expr::default(),
        }
    }

    pub fn linear(path: &[&str], unit: &'static str, zones: Vec<bool>, density: Expr) -> Self {
        Self { is_linear: true, ..Self::average(path, unit, zones, density) }
    }
}

#[derive(Default)]
pub struct Vocabulary {
    pub names: Vec<Name>,
    /// Further names, as formulas of the first ones.
    pub shorthands: Vec<(String, Expr)>,
    /// The built-in ones. The first is the one to draw by default.
    pub fields: Vec<Field>,
    /// What every integral is multiplied by, if a plane stands for a body of this length.
    pub depth: Option<f64>,
    /// A formula whose contours are the field lines, where `u` is a vector potential.
    pub field_lines: Option<Expr>,
}

impl Vocabulary {
    /// Adds a name, and gives the formula that stands for it.
    pub fn define(&mut self, name: impl Into<String>, meanings: impl Iterator<Item = Option<Signal>>) -> Expr {
        self.names.push(Name { name: name.into(), meanings: meanings.collect() });
        NAME.part(self.names.len() - 1)
    }

    /// Whether a formula has a name with a part for which `test` holds.
    pub fn any_meaning(&self, expr: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
        let used = expr.variables().iter().filter(|variable| variable.symbol == NAME);
        used.flat_map(|variable| self.names[variable.component].meanings.iter().flatten())
            .flat_map(Signal::parts)
            .any(test)
    }

    /// Refuses a formula with a name that is not one number in this zone.
    pub fn check_defined(&self, expr: &Expr, origin: &str, zone: usize) -> Result<()> {
        let used = expr.variables().iter().filter(|variable| variable.symbol == NAME);
        if let Some(Name { name, .. }) =
            used.map(|variable| &self.names[variable.component]).find(|name| name.meanings[zone].is_none())
        {
            refuse!(
                "{origin}: `{name}` is a tensor or complex in some of the cells, so it has no one value; use the flux's components, \
                 or in a harmonic problem `{name}_re` and `{name}_im`"
            );
        }
        Ok(())
    }

    /// Of a name that is defined in this zone.
    pub fn meaning(&self, name: usize, zone: usize) -> Signal {
        self.names[name].meanings[zone].clone().unwrap_or_default()
    }
}
